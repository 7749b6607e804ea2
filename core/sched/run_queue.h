/* A worker's queue of runnable actors: first in, first out, unbounded. Its worker pushes, and any worker takes. */
#ifndef CORE_SCHED_RUN_QUEUE_H
#define CORE_SCHED_RUN_QUEUE_H

#include "core/base/base.h"

#include <stdatomic.h>

struct actor;

struct run_ring {
  struct run_ring *outgrown; /* kept, because a taker may still be reading it */
  uint64_t mask;
  _Atomic(struct actor *) slots[];
};

struct run_queue {
  _Atomic uint64_t head; /* claimed by compare-and-swap, which pairs with the push's load: a taken slot is free */
  _Atomic uint64_t tail; /* the push's store pairs with a taker's load, and publishes the slot and the ring */
  _Atomic(struct run_ring *) ring;
  uint64_t room_ends; /* the pusher's: `tail` can get this far with no look at `head` */
};

void tb__run_queue_make_room(struct run_queue *queue);
void tb__run_queue_close(struct run_queue *queue);

static inline void run_queue_push(struct run_queue *queue, struct actor *actor) {
  uint64_t tail = atomic_load_explicit(&queue->tail, memory_order_relaxed);
  if (UNLIKELY(tail >= queue->room_ends))
    tb__run_queue_make_room(queue);
  struct run_ring *ring = atomic_load_explicit(&queue->ring, memory_order_relaxed);
  atomic_store_explicit(&ring->slots[tail & ring->mask], actor, memory_order_relaxed);
  atomic_store_explicit(&queue->tail, tail + 1, memory_order_release);
}

/* Makes the pushes so far sequentially consistent: see `sleeping` in parking.h. */
static inline void run_queue_announce(struct run_queue *queue) {
  atomic_fetch_add(&queue->tail, 0);
}

/* Takes half of the actors, but at most `room`, and returns how many. */
static inline size_t run_queue_take(struct run_queue *queue, struct actor **actors, size_t room) {
  uint64_t head = atomic_load_explicit(&queue->head, memory_order_acquire);
  for (;;) {
    uint64_t tail = atomic_load_explicit(&queue->tail, memory_order_acquire);
    if (head >= tail)
      return 0;
    struct run_ring *ring = atomic_load_explicit(&queue->ring, memory_order_acquire);
    size_t count = room == 1 ? 1 : smaller((tail - head + 1) / 2, room);
    for (size_t i = 0; i < count; i++)
      actors[i] = atomic_load_explicit(&ring->slots[(head + i) & ring->mask], memory_order_relaxed);
    if (atomic_compare_exchange_weak_explicit(&queue->head, &head, head + count, memory_order_acq_rel,
                                              memory_order_acquire))
      return count;
  }
}

static inline struct actor *run_queue_at(const struct run_queue *queue, uint64_t place) {
  struct run_ring *ring = atomic_load_explicit(&queue->ring, memory_order_relaxed);
  return atomic_load_explicit(&ring->slots[place & ring->mask], memory_order_relaxed);
}

/* These two are for while no other worker can take any. */
static inline bool run_queue_is_empty_unshared(const struct run_queue *queue) {
  return atomic_load_explicit(&queue->head, memory_order_relaxed) ==
         atomic_load_explicit(&queue->tail, memory_order_relaxed);
}

/* NULL if it is empty. */
static inline struct actor *run_queue_take_unshared(struct run_queue *queue) {
  uint64_t head = atomic_load_explicit(&queue->head, memory_order_relaxed);
  if (UNLIKELY(head == atomic_load_explicit(&queue->tail, memory_order_relaxed)))
    return NULL;
  atomic_store_explicit(&queue->head, head + 1, memory_order_relaxed);
  return run_queue_at(queue, head);
}

static inline bool run_queue_is_empty(const struct run_queue *queue) {
  return atomic_load(&queue->head) >= atomic_load(&queue->tail);
}

#endif
