/* How a soloist works off its queue. It is all inlined, since every turn must be called from one frame. */
#ifndef CORE_RUN_SOLO_LOOP_H
#define CORE_RUN_SOLO_LOOP_H

#include "core/run/turn.h"
#include "core/sched/solo.h"

/* Its first message is not for a soloist: it is a source, or a race has left something there. */
static inline bool needs_care(const struct actor *actor) {
  return actor->mailbox.head->receiver != actor->plain_id || actor->mailbox.head->kind == ENVELOPE_SPENT;
}

/* Runs about so many turns, or until there is a surprise or no work. Gives an actor that is to be run on in the usual
 * way, if there is one. replay/state/foresight.h must choose the same actors. */
static inline __attribute__((always_inline)) struct actor *run_solo(struct worker *worker, uint64_t until) {
  struct actor *actor;
  while (LIKELY(worker_turns(worker) < until) && (actor = run_queue_take_unshared(&worker->queue))) {
    if (UNLIKELY(needs_care(actor)))
      return actor;
    struct envelope *envelope = actor->mailbox.head;
    for (unsigned left = BATCH_TURNS;;) {
      tb__turn_run(worker, actor, envelope);
      if (UNLIKELY(!is_unshared(worker) || atomic_load_explicit(&tb__solo.surprised, memory_order_relaxed)))
        return actor;
      struct envelope *next = envelope;
      if (LIKELY(envelope->kind == ENVELOPE_SPENT)) {
        next = envelope_next(envelope);
        envelope_free(worker, envelope);
      }
      if (!(envelope = next)) {
        atomic_store_explicit(&actor->mailbox.tail, NULL, memory_order_relaxed);
        break;
      }
      actor->mailbox.head = envelope;
      __builtin_prefetch(envelope_next(envelope));
      if (UNLIKELY(!--left || envelope->receiver != actor->plain_id)) {
        run_queue_push(&worker->queue, actor);
        break;
      }
    }
  }
  return NULL;
}

#endif
