/* What Raft promises, as a check on all nodes at once. No node could make it, since each sees only its own state. */
#include "node.h"

/* Logs that have the same term at one index are the same up to there, so it is enough to compare one entry. */
static bool has_committed_of(const struct node *node, const struct node *other) {
  return node->last_index >= other->committed && node->log[other->committed].term == other->log[other->committed].term;
}

static bool could_be_elected(const struct node *node, const struct node *const *nodes, int count) {
  int voters = 0;
  for (int i = 0; i < count; i++)
    voters += is_as_recent(last_term(node), node->last_index, nodes[i]);
  return voters >= MAJORITY;
}

static bool is_for(const struct node *node, const struct node *leader) {
  return node->term == leader->term && (node->voted_for ? node->voted_for : node->leader) == leader->address;
}

/* A vote is never taken back, so those who have made a leader cannot make another in its term. */
static bool could_have_rival(const struct node *leader, const struct node *const *nodes, int count) {
  int voters = 0;
  for (int i = 0; i < count; i++)
    voters += nodes[i]->term <= leader->term && !is_for(nodes[i], leader);
  return voters >= MAJORITY;
}

static const char *check_pair(const struct node *one, const struct node *other, bool is_electable) {
  if (one != other && one->role == LEADER && other->role == LEADER && one->term == other->term)
    return "two nodes lead in the same term";
  if (one->committed >= other->committed && !has_committed_of(one, other))
    return "two nodes have committed different entries";
  if (is_electable && !has_committed_of(one, other))
    return "a node that lacks a committed entry could be elected";
  return NULL;
}

const char *check_safety(const tb_system *system) {
  const struct node *nodes[NODES];
  int count = 0;
  for (size_t i = 0; i < system->count; i++) {
    const struct node *node = system->actors[i].state;
    if (system->actors[i].actor_class == &node_class && node->is_up)
      nodes[count++] = node;
  }
  for (int i = 0; i < count; i++) {
    if (nodes[i]->role == LEADER && could_have_rival(nodes[i], nodes, count))
      return "a node leads, though a majority has not voted for it in its term";
    bool is_electable = could_be_elected(nodes[i], nodes, count);
    for (int k = 0; k < count; k++)
      if (check_pair(nodes[i], nodes[k], is_electable))
        return check_pair(nodes[i], nodes[k], is_electable);
  }
  return NULL;
}
