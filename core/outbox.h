/* The outbox: what a turn sends waits here until the turn ends, and is then routed to mailboxes and promises.
 *
 * So a turn that never ends, because it crashed or was killed, has no effect on any other. */
#ifndef CORE_OUTBOX_H
#define CORE_OUTBOX_H

#include "core/runtime.h"

#define REASON_STOPPED "the actor has stopped"

static inline void outbox_add(struct worker *worker, struct envelope *envelope) {
  envelope_link(envelope, NULL);
  if (worker->outbox)
    envelope_link(worker->outbox_last, envelope);
  else
    worker->outbox = envelope;
  worker->outbox_last = envelope;
  worker->sent++;
}

/* Routes everything in the outbox, and all that follows from it. Between turns only. */
void tb__outbox_flush(struct worker *worker);

/* One step of that, for an envelope that settles a promise or waits for one. */
void tb__route_to_promise(struct worker *worker, struct envelope *envelope);

/* Puts an addressed envelope in its receiver's mailbox. */
void tb__deliver(struct worker *worker, struct envelope *envelope);

/* Spends an envelope whose receiver has stopped, and puts the breaking of its promises in the outbox. */
void tb__drop_undeliverable(struct worker *worker, struct envelope *envelope);

#endif
