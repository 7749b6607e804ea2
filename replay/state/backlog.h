/* Finds the message that the trace names, in amortised constant time however long the mailbox is.
 *
 * Usually it is the first. Those that have to be passed over move to the actor's backlog, a table by sender and
 * ordinal, and are never looked at again until they are wanted. */
#ifndef REPLAY_STATE_BACKLOG_H
#define REPLAY_STATE_BACKLOG_H

#include "core/actor/actor.h"

/* Removes and returns the sender's oldest plain message (ordinal 0), or that promise message; or NULL. */
struct envelope *tb__backlog_match(struct actor *actor, uint64_t sender, uint64_t ordinal);

/* Moves the backlog back to the mailbox. */
void tb__backlog_return(struct actor *actor);

/* The same, but quick for the usual case: nothing has been passed over, and the oldest message is the one. */
static inline struct envelope *backlog_match(struct actor *actor, uint64_t sender, uint64_t ordinal) {
  const struct envelope *first = actor->hook_state ? NULL : mailbox_first(&actor->mailbox);
  bool is_it =
      first && first->sender == sender && (envelope_has_route(first) ? envelope_route(first)->ordinal : 0) == ordinal;
  return LIKELY(is_it && !first->has_ticket) ? mailbox_take(&actor->mailbox)
                                             : tb__backlog_match(actor, sender, ordinal);
}

#endif
