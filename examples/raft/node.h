/* One node: its state, and what its parts call of each other. */
#ifndef NODE_H
#define NODE_H

#include "raft.h"

#define KEYS CLIENTS

enum role {
  FOLLOWER,
  CANDIDATE,
  LEADER,
};

struct entry {
  int term;
  int client, serial, key, value; /* the request */
};

struct node {
  int address;
  tb_ref network;
  int file;
  bool is_up; /* it has read its file */

  /* On disk, before any packet tells of them. */
  int term, voted_for; /* 0: no one */
  struct entry *log;   /* from index 1; log[0] has term 0 */
  int last_index;

  /* Lost at a restart. */
  enum role role;
  int leader;    /* as far as it knows, or 0 */
  int committed; /* the index up to which the log will never change, and has been applied */
  int64_t deadline;
  int alarm; /* the number of the timer that counts */

  /* A candidate's, and a leader's; by address. */
  bool voters[1 + NODES];
  int votes;
  int next[1 + NODES], matched[1 + NODES];

  /* The state machine. */
  int values[KEYS];
  int last_serials[ADDRESSES];
};

extern const tb_class node_class;

static inline int last_term(const struct node *node) {
  return node->log[node->last_index].term;
}

/* Whether a log that ends so is at least as up to date as the node's (5.4.1). */
static inline bool is_as_recent(int term, int index, const struct node *node) {
  return term > last_term(node) || (term == last_term(node) && index >= node->last_index);
}

/* ---- node.c ---- */

TB_MESSAGE(save_vote);

/* Sets the time at which a leader sends heartbeats, or any other node stands for election. */
void reset_deadline(struct node *node);

/* For each packet from a node: a later term makes this one a follower in it (5.1). False if the node has failed. */
bool notice_term(struct node *node, int term);

/* ---- election.c ---- */

void stand_for_election(struct node *node);
void on_request_vote(struct node *node, const struct request_vote *request);
void on_vote(struct node *node, const struct vote *vote);

/* ---- replication.c ---- */

void lead(struct node *node);
void send_appends(struct node *node);
void on_append(struct node *node, const struct append *append);
void on_appended(struct node *node, const struct appended *appended);
void on_request(struct node *node, const struct request *request);

/* ---- storage.c. Each returns once the disk has the change. If it cannot, the node fails, and it returns false. ----
 */

bool load(struct node *node);
bool store_vote(struct node *node); /* and the term */

/* The log then ends with that entry. An `entry` of NULL only cuts it off before `index`. */
bool store_entry(struct node *node, int index, const struct entry *entry);

#endif
