/* Choosing a leader (5.2). A node votes once in a term, and a leader needs a majority; so a term has at most one. */
#include "node.h"

#include <string.h>

static void count_vote(struct node *node, int voter) {
  /* BUG double-count: a packet can arrive twice, so it is voters that must be counted, and not votes. */
  node->votes += !node->voters[voter] || settings.bug == DOUBLE_COUNT;
  node->voters[voter] = true;
  if (node->votes >= MAJORITY)
    lead(node);
}

void stand_for_election(struct node *node) {
  node->term++;
  node->role = CANDIDATE;
  node->voted_for = node->address;
  node->leader = node->votes = 0;
  memset(node->voters, 0, sizeof node->voters);
  if (!store_vote(node))
    return;
  count_vote(node, node->address);
  for (int peer = 1; peer <= NODES; peer++)
    if (peer != node->address)
      TB_SEND(node->network, request_vote, node->address, peer, node->term, node->last_index, last_term(node));
}

/* A committed entry is on a majority, of which one must vote for any winner. By refusing a candidate whose log is
 * behind its own, that one makes sure that the winner has the entry (5.4.1). */
void on_request_vote(struct node *node, const struct request_vote *request) {
  if (!notice_term(node, request->term))
    return;
  bool granted = request->term == node->term && (!node->voted_for || node->voted_for == request->from) &&
                 is_as_recent(request->last_term, request->last_index, node);
  if (granted) {
    node->voted_for = request->from;
    reset_deadline(node);
    /* BUG unsynced-vote: a node that restarts before the write has forgotten its vote, and can give another. */
    if (settings.bug == UNSYNCED_VOTE)
      TB_SEND(tb_self(), save_vote);
    else if (!store_vote(node))
      return;
  }
  TB_SEND(node->network, vote, node->address, request->from, node->term, granted);
}

void on_vote(struct node *node, const struct vote *vote) {
  if (!notice_term(node, vote->term))
    return;
  /* BUG old-vote: a vote that was slow to arrive is for an earlier election, and its voter is free in this one. */
  bool is_current = vote->term == node->term || settings.bug == OLD_VOTE;
  if (node->role == CANDIDATE && vote->granted && is_current)
    count_vote(node, vote->from);
}
