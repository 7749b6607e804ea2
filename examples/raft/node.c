/* A node's life: it starts from its file, keeps one timer, and takes packets. */
#include "node.h"

#include <stdlib.h>
#include <unistd.h>

TB_MESSAGE(time_is_up, (int, alarm));

/* A deadline that moves further off needs no new timer: the old one fires, and is set again. */
static void set_timer(struct node *node) {
  TB_THEN(tb_after(node->deadline - tb_monotonic(), NULL), time_is_up, ++node->alarm);
}

/* Chance spreads the deadlines out, so that one node usually stands alone (5.2). */
void reset_deadline(struct node *node) {
  int64_t before = node->deadline;
  int64_t wait = node->role == LEADER ? HEARTBEAT_TIME : ELECTION_TIME + (int64_t)tb_random_below(ELECTION_TIME);
  node->deadline = tb_monotonic() + wait;
  if (node->role == LEADER && node->deadline < before)
    set_timer(node);
}

bool notice_term(struct node *node, int term) {
  if (term <= node->term)
    return true;
  bool was_leader = node->role == LEADER;
  node->term = term;
  node->voted_for = node->leader = 0;
  node->role = FOLLOWER;
  if (was_leader)
    reset_deadline(node);
  return store_vote(node);
}

static void on_start(struct node *node, const struct tb_start *message) {
  if (!(node->is_up = load(node)))
    return;
  TB_SEND(node->network, plug_in, node->address, tb_self());
  reset_deadline(node);
  set_timer(node);
}

static void on_time_is_up(struct node *node, const struct time_is_up *message) {
  if (message->alarm != node->alarm)
    return;
  if (tb_monotonic() >= node->deadline) {
    (node->role == LEADER ? send_appends : stand_for_election)(node);
    reset_deadline(node);
  }
  set_timer(node);
}

static void on_save_vote(struct node *node, const struct save_vote *message) {
  store_vote(node);
}

static void inspect(const void *state, tb_inspector *out) {
  const struct node *node = state;
  tb_show_text(out, "role", node->role == LEADER ? "leader" : node->role == CANDIDATE ? "candidate" : "follower");
  tb_show_int(out, "term", node->term);
  tb_show_int(out, "voted_for", node->voted_for);
  tb_show_int(out, "last_index", node->last_index);
  tb_show_int(out, "last_term", node->is_up ? last_term(node) : 0);
  tb_show_int(out, "committed", node->committed);
}

static void destroy(void *state) {
  struct node *node = state;
  if (node->file > 0)
    close(node->file);
  free(node->log);
}

TB_HANDLERS(node_handlers, struct node, (tb_start, on_start), (time_is_up, on_time_is_up), (save_vote, on_save_vote),
            (request_vote, on_request_vote), (vote, on_vote), (append, on_append), (appended, on_appended),
            (request, on_request));
const tb_class node_class = {.name = "node", TB_HANDLED_BY(node_handlers), .inspect = inspect, .destroy = destroy};
