#include "core/sched/run_queue.h"

#include <stdlib.h>

#define FIRST_CAPACITY 256

static struct run_ring *grow(struct run_queue *queue, uint64_t head, uint64_t tail) {
  struct run_ring *old = atomic_load_explicit(&queue->ring, memory_order_relaxed);
  uint64_t capacity = old ? 2 * (old->mask + 1) : FIRST_CAPACITY;
  struct run_ring *ring = tb__allocate(sizeof *ring + capacity * sizeof ring->slots[0]);
  ring->outgrown = old;
  ring->mask = capacity - 1;
  for (uint64_t at = head; old && at < tail; at++)
    atomic_init(&ring->slots[at & ring->mask], atomic_load_explicit(&old->slots[at & old->mask], memory_order_relaxed));
  atomic_store_explicit(&queue->ring, ring, memory_order_release);
  return ring;
}

void tb__run_queue_make_room(struct run_queue *queue) {
  uint64_t head = atomic_load_explicit(&queue->head, memory_order_acquire);
  uint64_t tail = atomic_load_explicit(&queue->tail, memory_order_relaxed);
  struct run_ring *ring = atomic_load_explicit(&queue->ring, memory_order_relaxed);
  if (!ring || tail - head > ring->mask)
    ring = grow(queue, head, tail);
  queue->room_ends = head + ring->mask + 1;
}

void tb__run_queue_close(struct run_queue *queue) {
  for (struct run_ring *ring = atomic_load(&queue->ring), *outgrown; ring; ring = outgrown) {
    outgrown = ring->outgrown;
    free(ring);
  }
}
