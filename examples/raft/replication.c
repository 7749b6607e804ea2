/* Copying the leader's log to the others (5.3), and applying what is committed. */
#include "node.h"

/* ---- The state machine ---- */

/* A client that hears nothing asks again, so the log can have a request twice. Only its first copy may put (8). */
static void apply(struct node *node, const struct entry *entry) {
  if (entry->value && entry->serial > node->last_serials[entry->client]) {
    node->values[entry->key] = entry->value;
    node->last_serials[entry->client] = entry->serial;
  }
  if (node->role == LEADER)
    TB_SEND(node->network, response, node->address, entry->client, entry->serial, true, node->values[entry->key]);
}

static void commit_up_to(struct node *node, int index) {
  while (node->committed < index)
    apply(node, &node->log[++node->committed]);
}

/* ---- The leader ---- */

static void send_append(const struct node *node, int peer) {
  int previous = node->next[peer] - 1;
  struct entry entry = previous < node->last_index ? node->log[previous + 1] : (struct entry){0};
  TB_SEND(node->network, append, node->address, peer, node->term, previous, node->log[previous].term, node->committed,
          entry.term, entry.client, entry.serial, entry.key, entry.value);
}

void send_appends(struct node *node) {
  for (int peer = 1; peer <= NODES; peer++)
    if (peer != node->address)
      send_append(node, peer);
}

/* It guesses that each follower has all of its log, and backs up where that is wrong. */
void lead(struct node *node) {
  node->role = LEADER;
  node->leader = node->address;
  for (int peer = 1; peer <= NODES; peer++) {
    node->next[peer] = node->last_index + 1;
    node->matched[peer] = 0;
  }
  send_appends(node);
  reset_deadline(node);
}

/* A get goes through the log as a put does: to commit it is to prove that this node was still the leader. */
void on_request(struct node *node, const struct request *request) {
  struct entry entry = {node->term, request->from, request->serial, request->key, request->value};
  if (node->role != LEADER) {
    TB_SEND(node->network, response, node->address, request->from, request->serial, .leader = node->leader);
  } else if (!request->value && settings.bug == STALE_READ && node->log[node->committed].term == node->term) {
    /* BUG stale-read: a leader that has been cut off does not know that another has taken puts since. */
    TB_SEND(node->network, response, node->address, request->from, request->serial, true, node->values[request->key]);
  } else if (store_entry(node, node->last_index + 1, &entry)) {
    send_appends(node);
  }
}

static bool is_on_majority(const struct node *node, int index) {
  int copies = 1;
  for (int peer = 1; peer <= NODES; peer++)
    copies += node->matched[peer] >= index;
  return copies >= MAJORITY;
}

/* An entry of this term commits all that come before it. */
static void advance_commit(struct node *node) {
  for (int index = node->last_index; index > node->committed; index--) {
    /* BUG old-commit: an earlier term's entry can be on a majority and still be overwritten, by a node whose last entry
     * is of a term in between (5.4.2, figure 8). */
    bool may_count = node->log[index].term == node->term || settings.bug == OLD_COMMIT;
    if (may_count && is_on_majority(node, index))
      commit_up_to(node, index);
  }
}

void on_appended(struct node *node, const struct appended *appended) {
  int peer = appended->from;
  if (!notice_term(node, appended->term) || node->role != LEADER || appended->term != node->term)
    return;
  bool is_news = appended->worked ? appended->index > node->matched[peer] : appended->index + 1 < node->next[peer];
  if (!is_news || appended->index < node->matched[peer]) /* it is a copy, or has been overtaken */
    return;
  node->next[peer] = appended->index + 1;
  if (appended->worked) {
    node->matched[peer] = appended->index;
    advance_commit(node);
  }
  if (node->next[peer] <= node->last_index)
    send_append(node, peer);
}

/* ---- A follower ---- */

static void follow(struct node *node, int leader) {
  /* BUG forgotten-vote: to follow is not to begin a new term. Another candidate may still be asking in this one. */
  if (settings.bug == FORGOTTEN_VOTE)
    node->voted_for = 0;
  node->role = FOLLOWER;
  node->leader = leader;
  reset_deadline(node);
}

/* Two logs with the same term at one index are the same up to there. So the logs agree up to `previous`. */
static bool take_entry(struct node *node, const struct append *append) {
  int index = append->previous + 1;
  struct entry entry = {append->entry_term, append->client, append->serial, append->key, append->value};
  bool has_it = index <= node->last_index && node->log[index].term == entry.term;
  /* BUG eager-truncation: only a conflict may cut the log off. A packet that is late knows nothing of the entries which
   * have come since, and which the leader has counted. */
  if (settings.bug == EAGER_TRUNCATION && index + !!entry.term <= node->last_index && index > node->committed)
    return store_entry(node, index, entry.term ? &entry : NULL);
  return !entry.term || has_it || store_entry(node, index, &entry);
}

static int smaller(int a, int b) {
  return a < b ? a : b;
}

void on_append(struct node *node, const struct append *append) {
  if (!notice_term(node, append->term))
    return;
  bool is_current = append->term == node->term;
  if (is_current)
    follow(node, append->from);
  if (!is_current || append->previous > node->last_index || node->log[append->previous].term != append->previous_term) {
    /* A refusal of an earlier term's packet says nothing of where the logs agree, should its sender lead again. */
    int index = is_current ? smaller(append->previous - 1, node->last_index) : -1;
    TB_SEND(node->network, appended, node->address, append->from, node->term, false, index);
  } else if (take_entry(node, append)) {
    int agreed = append->previous + !!append->entry_term;
    commit_up_to(node, smaller(append->committed, agreed));
    TB_SEND(node->network, appended, node->address, append->from, node->term, true, agreed);
  }
}
