/* Finds the message that the trace names, in amortised constant time however long the mailbox is.
 *
 * Usually it is the first. Those that have to be passed over move to the actor's backlog, a table by sender and
 * ordinal, and are never looked at again until they are wanted. */
#ifndef REPLAY_BACKLOG_H
#define REPLAY_BACKLOG_H

#include "core/actor.h"

/* Removes and returns the sender's oldest plain message (ordinal 0), or that promise message; or NULL. */
struct envelope *tb__backlog_match(struct actor *actor, uint64_t sender, uint64_t ordinal);

/* Moves the backlog back to the mailbox. */
void tb__backlog_return(struct actor *actor);

#endif
