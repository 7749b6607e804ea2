#include "core/run_queue.h"

#include <stdlib.h>

#define FIRST_CAPACITY 256

struct run_ring {
  struct run_ring *outgrown; /* kept, because a taker may still be reading it */
  uint64_t mask;
  _Atomic(struct actor *) slots[];
};

static struct actor *get(struct run_ring *ring, uint64_t index) {
  return atomic_load_explicit(&ring->slots[index & ring->mask], memory_order_relaxed);
}

static void set(struct run_ring *ring, uint64_t index, struct actor *actor) {
  atomic_store_explicit(&ring->slots[index & ring->mask], actor, memory_order_relaxed);
}

static struct run_ring *grow(struct run_queue *queue, struct run_ring *old, uint64_t head, uint64_t tail) {
  uint64_t capacity = old ? 2 * (old->mask + 1) : FIRST_CAPACITY;
  struct run_ring *ring = tb__allocate(sizeof *ring + capacity * sizeof ring->slots[0]);
  ring->outgrown = old;
  ring->mask = capacity - 1;
  for (uint64_t index = head; old && index < tail; index++)
    set(ring, index, get(old, index));
  atomic_store_explicit(&queue->ring, ring, memory_order_release);
  return ring;
}

void tb__run_queue_push(struct run_queue *queue, struct actor *actor) {
  uint64_t head = atomic_load_explicit(&queue->head, memory_order_acquire);
  uint64_t tail = atomic_load_explicit(&queue->tail, memory_order_relaxed);
  struct run_ring *ring = atomic_load_explicit(&queue->ring, memory_order_relaxed);
  if (UNLIKELY(!ring || tail - head > ring->mask))
    ring = grow(queue, ring, head, tail);
  set(ring, tail, actor);
  atomic_store(&queue->tail, tail + 1); /* sequentially consistent: see `sleeping` in scheduler.c */
}

size_t tb__run_queue_take(struct run_queue *queue, struct actor **actors, size_t room) {
  uint64_t head = atomic_load_explicit(&queue->head, memory_order_acquire);
  for (;;) {
    uint64_t tail = atomic_load_explicit(&queue->tail, memory_order_acquire);
    if (head >= tail)
      return 0;
    struct run_ring *ring = atomic_load_explicit(&queue->ring, memory_order_acquire);
    size_t count = smaller((tail - head + 1) / 2, room);
    for (size_t i = 0; i < count; i++)
      actors[i] = get(ring, head + i);
    if (atomic_compare_exchange_weak_explicit(&queue->head, &head, head + count, memory_order_acq_rel,
                                              memory_order_acquire))
      return count;
  }
}

void tb__run_queue_close(struct run_queue *queue) {
  for (struct run_ring *ring = atomic_load(&queue->ring), *outgrown; ring; ring = outgrown) {
    outgrown = ring->outgrown;
    free(ring);
  }
}
