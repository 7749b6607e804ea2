/* Routes what a turn has sent, once that has ended: to mailboxes, and through promises. */
#ifndef CORE_MESSAGE_ROUTING_H
#define CORE_MESSAGE_ROUTING_H

#include "core/actor/actor.h"
#include "core/message/outbox.h"

/* Routes everything in the outbox, and all that follows from it. Between turns only. */
void tb__outbox_flush(struct worker *worker);

/* A soloist's way to an actor that is alive, and is no source. False if that is not the case. */
static inline __attribute__((always_inline)) bool deliver_unshared(struct worker *worker, struct actor *actor,
                                                                   struct envelope *envelope) {
  if (UNLIKELY(!envelope->slot || actor->plain_id != envelope->receiver))
    return false;
  if (mailbox_append(&actor->mailbox, envelope) && actor != worker->unqueued)
    run_queue_push(&worker->queue, actor);
  return true;
}

/* One step of that, for an envelope that settles a promise or waits for one. */
void tb__route_to_promise(struct worker *worker, struct envelope *envelope);

/* Puts an addressed envelope in its receiver's mailbox. */
void tb__deliver(struct worker *worker, struct envelope *envelope);

/* Spends an envelope whose receiver has stopped, and puts the breaking of its promises in the outbox. */
void tb__drop_undeliverable(struct worker *worker, struct envelope *envelope);

#endif
