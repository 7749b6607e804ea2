/* A worker that is the only one awake goes solo: between handlers, it uses mailboxes, promises and its queue with no
 * atomic steps, and takes its actors in an order that a replay can work out for itself.
 *
 * Only the mailboxes of sources stay shared. A worker that wakes waits until the soloist is in a handler or has ended
 * its solo. That takes a barrier on both sides, and the kernel's `membarrier` lets the waker pay for both. */
#ifndef CORE_SCHED_SOLO_H
#define CORE_SCHED_SOLO_H

#include "core/sched/worker.h"

/* An actor goes to the back of the queue after so many turns in a row, so a flood starves no one. Recordings depend on
 * this. */
#define BATCH_TURNS 64

extern struct solo {
  _Alignas(CACHE_LINE) _Atomic(struct worker *)
      worker; /* set under parking's lock; its clearing pairs with a waker's load */
  /* The soloist is to look up from its queue. Whoever gives it cause sets this afterwards, and it clears this before it
   * looks; all of that is sequentially consistent. */
  _Atomic bool surprised;
  bool is_possible;
} tb__solo __attribute__((visibility("hidden")));

/* Before the workers start. */
void tb__solo_reset(void);

/* The soloist's. All other workers are asleep at the first. */
void tb__solo_begin(struct worker *worker);
void tb__solo_end(struct worker *worker);

/* Asks any soloist to end. The second is for a worker that has woken, and returns once it may touch what is shared. */
void tb__solo_interrupt(void);
void tb__solo_join(void);

static inline void solo_surprise(void) {
  if (atomic_load(&tb__solo.worker))
    atomic_store(&tb__solo.surprised, true);
}

static inline bool is_unshared(const struct worker *worker) {
  return atomic_load_explicit(&worker->unshared, memory_order_relaxed);
}

/* Around a handler, which may take long. */
static inline void solo_let_go(struct worker *worker) {
  atomic_store_explicit(&worker->unshared, false, memory_order_release);
}

/* Whether it could. */
static inline bool solo_take_back(struct worker *worker) {
  atomic_store_explicit(&worker->unshared, true, memory_order_relaxed);
  atomic_signal_fence(memory_order_seq_cst);
  if (LIKELY(atomic_load_explicit(&worker->is_solo, memory_order_relaxed)))
    return true;
  solo_let_go(worker);
  return false;
}

/* Something has come of an envelope with that stamp. If it is from before the solo, a replay may have had that happen
 * at another moment; so all that is on its way now counts as from before. */
static inline void solo_note_effect(struct worker *worker, uint64_t stamp) {
  if (stamp >= worker->solo_stamp)
    return;
  worker->solo_stamp = larger(worker->solo_stamp, worker->stamp + 1);
  solo_surprise();
}

#endif
