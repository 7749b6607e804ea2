#include "core/pool.h"

#include <pthread.h>
#include <sys/mman.h>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/lsan_interface.h>
#define SCAN_FOR_LEAKS(chunk, how) __lsan_##how##_root_region(chunk, POOL_CHUNK_BYTES)
#else
#define SCAN_FOR_LEAKS(chunk, how) ((void)0)
#endif

struct chunk {
  struct chunk *previous;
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

/* Aligned to its size, so that a block's address leads to its chunk's header. */
static struct chunk *map_chunk(void) {
  char *region = mmap(NULL, 2 * POOL_CHUNK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (region == MAP_FAILED)
    tb__fatal("out of memory");
  size_t after = (uintptr_t)region % POOL_CHUNK_BYTES;
  char *start = region + POOL_CHUNK_BYTES - after;
  munmap(region, (size_t)(start - region));
  if (after)
    munmap(start + POOL_CHUNK_BYTES, after);
  SCAN_FOR_LEAKS(start, register);
  return (struct chunk *)start;
}

static void add_chunk(struct depot *depot, enum pool_kind kind) {
  struct chunk *chunk = map_chunk();
  *chunk = (struct chunk){.previous = depot->newest, .index = depot->newest ? depot->newest->index + 1 : 0};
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
  for (struct depot *depot = depots; depot < depots + POOL_KINDS; depot++) {
    for (struct chunk *chunk = depot->newest, *previous; chunk; chunk = previous) {
      previous = chunk->previous;
      SCAN_FOR_LEAKS(chunk, unregister);
      munmap(chunk, POOL_CHUNK_BYTES);
    }
    *depot = (struct depot){0};
  }
}
