#include "core/pool.h"

#include "core/heap.h"

_Static_assert(POOL_CHUNK_BYTES == HUGE_PAGE_BYTES, "a block's address leads to its chunk's header");

struct chunk {
  uint32_t index;
};

struct depot {
  struct pool_block *batches;
  struct chunk *newest;
  size_t used; /* bytes of the newest chunk */
};

char *tb__actor_chunks[POOL_ACTOR_CHUNKS_MAX];
static struct depot depots[POOL_KINDS];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static size_t block_bytes(enum pool_kind kind) {
  if (kind == POOL_ACTORS)
    return POOL_ACTOR_BYTES;
  return kind == POOL_PROMISES ? POOL_PROMISE_BYTES : (size_t)kind * POOL_STEP;
}

static void add_chunk(struct depot *depot, enum pool_kind kind) {
  struct chunk *chunk = tb__heap_map(POOL_CHUNK_BYTES, depot->newest != NULL);
  chunk->index = depot->newest ? depot->newest->index + 1 : 0;
  depot->newest = chunk;
  depot->used = block_bytes(kind);
  if (kind != POOL_ACTORS)
    return;
  if (chunk->index == POOL_ACTOR_CHUNKS_MAX)
    tb__fatal("more than a billion actors are alive");
  tb__actor_chunks[chunk->index] = (char *)chunk;
}

static char *carve_batch(struct depot *depot, enum pool_kind kind) {
  size_t bytes = POOL_BATCH * block_bytes(kind);
  if (!depot->newest || depot->used + bytes > POOL_CHUNK_BYTES)
    add_chunk(depot, kind);
  depot->used += bytes;
  return (char *)depot->newest + depot->used - bytes;
}

static struct pool_block *take_batch(enum pool_kind kind) {
  struct depot *depot = &depots[kind];
  pthread_mutex_lock(&lock);
  struct pool_block *batch = depot->batches;
  if (batch) {
    depot->batches = batch->next_batch;
    pthread_mutex_unlock(&lock);
    return batch;
  }
  char *fresh = carve_batch(depot, kind);
  pthread_mutex_unlock(&lock);

  size_t size = block_bytes(kind);
  for (size_t i = 0; i + 1 < POOL_BATCH; i++)
    ((struct pool_block *)(fresh + i * size))->next = (struct pool_block *)(fresh + (i + 1) * size);
  return (struct pool_block *)fresh;
}

void tb__pool_refill(struct pool *pool, enum pool_kind kind) {
  *pool = (struct pool){.free = pool->spare_batch ? pool->spare_batch : take_batch(kind), .count = POOL_BATCH};
}

void tb__pool_spill(struct pool *pool, enum pool_kind kind) {
  if (pool->spare_batch) {
    pthread_mutex_lock(&lock);
    pool->spare_batch->next_batch = depots[kind].batches;
    depots[kind].batches = pool->spare_batch;
    pthread_mutex_unlock(&lock);
  }
  *pool = (struct pool){.spare_batch = pool->free};
}

uint32_t tb__pool_slot_of(const void *actor) {
  size_t offset = (uintptr_t)actor % POOL_CHUNK_BYTES;
  const struct chunk *chunk = (const struct chunk *)((const char *)actor - offset);
  return (uint32_t)(chunk->index * POOL_ACTORS_A_CHUNK + offset / POOL_ACTOR_BYTES);
}

uint32_t tb__pool_slots_end(void) {
  const struct depot *depot = &depots[POOL_ACTORS];
  return depot->newest ? (uint32_t)(depot->newest->index * POOL_ACTORS_A_CHUNK + depot->used / POOL_ACTOR_BYTES) : 0;
}

void tb__pools_close(void) {
  memset(depots, 0, sizeof depots);
  tb__heap_close();
}
