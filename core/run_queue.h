/* A worker's queue of runnable actors: first in, first out, unbounded. Its worker pushes, and any worker takes. */
#ifndef CORE_RUN_QUEUE_H
#define CORE_RUN_QUEUE_H

#include "core/base.h"

#include <stdatomic.h>

struct actor;
struct run_ring;

struct run_queue {
  _Atomic uint64_t head; /* claimed by compare-and-swap, which pairs with the push's load: a taken slot is free */
  _Atomic uint64_t tail; /* the push's store pairs with a taker's load, and publishes the slot and the ring */
  _Atomic(struct run_ring *) ring;
};

void tb__run_queue_push(struct run_queue *queue, struct actor *actor);

/* Takes half of the actors, but at most `room`, and returns how many. */
size_t tb__run_queue_take(struct run_queue *queue, struct actor **actors, size_t room);

void tb__run_queue_close(struct run_queue *queue);

static inline bool run_queue_is_empty(const struct run_queue *queue) {
  return atomic_load(&queue->head) >= atomic_load(&queue->tail);
}

#endif
