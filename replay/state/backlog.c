#include "replay/state/backlog.h"

#include "core/message/flood.h"
#include "replay/state/table.h"

/* The table holds the newest envelope of each key. Those of one key form a ring, so its `next` is the oldest. */

static struct table_key key_of(const void *item) {
  const struct envelope *envelope = item;
  return (struct table_key){envelope->sender, envelope_has_route(envelope) ? envelope_route(envelope)->ordinal : 0};
}

static void put(struct table **backlog, struct envelope *envelope) {
  struct envelope *newest = tb__table_put(backlog, key_of(envelope), envelope, key_of);
  envelope_link(envelope, newest ? envelope_next(newest) : envelope);
  if (newest)
    envelope_link(newest, envelope);
}

static struct envelope *take(struct table **backlog, struct table_key key) {
  void **slot = table_slot(*backlog, key, key_of);
  struct envelope *newest = *slot, *oldest = newest ? envelope_next(newest) : NULL;
  if (oldest != newest)
    envelope_link(newest, envelope_next(oldest));
  else if (newest)
    tb__table_remove(backlog, slot, key_of);
  return oldest;
}

struct envelope *tb__backlog_match(struct actor *actor, uint64_t sender, uint64_t ordinal) {
  struct table *backlog = actor->hook_state;
  struct envelope *envelope = backlog ? take(&backlog, (struct table_key){sender, ordinal}) : NULL;
  while (!envelope && (envelope = tb__mailbox_take_one(&actor->mailbox))) {
    struct table_key key = key_of(envelope);
    if (key.first != sender || key.second != ordinal) {
      put(&backlog, envelope);
      envelope = NULL;
    }
  }
  actor->hook_state = backlog;
  return envelope;
}

void tb__backlog_return(struct actor *actor) {
  struct table *backlog = actor->hook_state;
  if (!backlog)
    return;
  struct envelope *later = mailbox_first(&actor->mailbox);
  actor->mailbox = (struct mailbox){0};
  for (size_t at = 0; at <= backlog->mask; at++) {
    struct envelope *newest = backlog->slots[at];
    for (struct envelope *envelope = NULL, *next = newest ? envelope_next(newest) : NULL; envelope != newest;) {
      envelope = next;
      next = envelope_next(envelope);
      mailbox_append(&actor->mailbox, envelope);
    }
  }
  for (struct envelope *next; later; later = next) {
    next = envelope_next(later);
    mailbox_append(&actor->mailbox, later);
  }
  free(backlog);
  actor->hook_state = NULL;
}
