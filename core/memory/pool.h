/* Fixed-size blocks from per-worker free lists. Workers trade whole batches through a depot, so a lock is taken at
 * most once in POOL_BATCH blocks. A block stays mapped, and is reused only for its own kind, until the run ends. */
#ifndef CORE_MEMORY_POOL_H
#define CORE_MEMORY_POOL_H

#include "core/base/arch.h"
#include "core/base/base.h"

#include <stdlib.h>

#define POOL_BATCH 128
#define POOL_CHUNK_BYTES HUGE_PAGE_BYTES /* and so aligned that a block's address leads to its chunk's header */
#define POOL_STEP 32

/* Kinds 1 to POOL_LARGEST hold envelopes, in multiples of POOL_STEP. The actors' own memory is elsewhere, so
 * its pages are not written by every message, which snapshots and watchpoints gain by. */
enum pool_kind {
  POOL_HEAP = 0, /* no pool: malloc */
  POOL_LARGEST = 16,
  POOL_ACTORS,
  POOL_PROMISES,
  POOL_KINDS,
};
#define POOL_ACTOR_BYTES 128
#define POOL_PROMISE_BYTES 64

/* Overlays the start of a free block. The rest of it is left as it was, and is zero at first. */
struct pool_block {
  struct pool_block *next;
};

struct pool {
  _Alignas(32) struct pool_block *free; /* so that an index becomes an address by a shift */
  struct pool_block *spare_batch;
  size_t count;
};

/* An actor's slot number is its place in these chunks. The first block of each is the chunk's header. */
#define POOL_ACTORS_A_CHUNK (POOL_CHUNK_BYTES / POOL_ACTOR_BYTES)
#define POOL_ACTOR_CHUNKS_MAX 65536
extern char *tb__actor_chunks[POOL_ACTOR_CHUNKS_MAX];
uint32_t tb__pool_slot_of(const void *actor);

/* Only while no worker runs. After a shift, some chunks before the end are missing. */
uint32_t tb__pool_slots_end(void);
bool tb__pool_has_slot(uint32_t slot);

void *tb__allocate_unwatched(size_t size) __attribute__((returns_nonnull)); /* aligned to a cache line */
void tb__pool_refill(struct pool *pool, enum pool_kind kind);
void tb__pool_spill(struct pool *pool, enum pool_kind kind);

/* Has all blocks from now on come from other addresses than they would have. The runtime is serial, and the caller
 * empties the workers' pools. */
void tb__pools_shift(void);

/* Whether that number is a slot from after the shift. Those are so large that they stand out in an actor's state. */
bool tb__pool_slot_is_shifted(uint32_t slot);

/* Whether the address is within the pool of promises. Only while no worker runs. */
bool tb__pool_has_promise(const void *address);

/* Unmaps every block, and the rest of the heap. Only while no worker runs. */
void tb__pools_close(void);

static inline enum pool_kind pool_kind_for(size_t size) {
#if defined(__SANITIZE_ADDRESS__)
  (void)size;
  return POOL_HEAP; /* so that the sanitizer sees each block */
#else
  return size <= (size_t)POOL_LARGEST * POOL_STEP ? (size + POOL_STEP - 1) / POOL_STEP : POOL_HEAP;
#endif
}

/* NULL if it would have to be refilled. That of POOL_HEAP is always empty. */
static inline void *pool_take_at_hand(struct pool *pool) {
  struct pool_block *block = pool->free;
  if (UNLIKELY(!block))
    return NULL;
  pool->free = block->next;
  pool->count--;
  return block;
}

/* `pools` is the calling worker's array of POOL_KINDS. `size` matters only to POOL_HEAP. A block is aligned
 * for any type of its size, up to 64 bytes. */
static inline void *pool_take(struct pool *pools, enum pool_kind kind, size_t size) {
  if (UNLIKELY(kind == POOL_HEAP))
    return tb__allocate_unwatched(size);
  struct pool *pool = &pools[kind];
  if (UNLIKELY(!pool->free))
    tb__pool_refill(pool, kind);
  return pool_take_at_hand(pool);
}

static inline void pool_give(struct pool *pools, enum pool_kind kind, void *memory) {
  if (UNLIKELY(kind == POOL_HEAP)) {
    free(memory);
    return;
  }
  struct pool *pool = &pools[kind];
  if (UNLIKELY(pool->count == POOL_BATCH))
    tb__pool_spill(pool, kind);
  struct pool_block *block = memory;
  block->next = pool->free;
  pool->free = block;
  pool->count++;
}

#endif
