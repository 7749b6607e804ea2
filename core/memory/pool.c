#include "core/memory/pool.h"

#include "core/memory/regions.h"
#include "core/outside/watch.h"

#include <string.h>

#define SHIFTED_CHUNK 5003 /* far beyond any run, and not where round numbers lie */
#define MAP_WORDS (POOL_CHUNK_BYTES / POOL_STEP / 64)

/* Which of a chunk's blocks have come back. They go out again in the order of their addresses: from a plain list, a
 * long queue of messages would soon be scattered, and miss the cache at every step. */
struct returns {
  char *chunk;
  struct returns *older, *next_stocked;
  uint32_t count, first_word; /* no earlier word has a bit set */
  uint64_t map[MAP_WORDS];    /* a bit for each POOL_STEP bytes */
};

struct chunk {
  uint32_t index;
  struct chunk *older;
  struct returns *returns; /* NULL until there are any */
};

struct depot {
  struct returns *all, *stocked; /* the latter have a batch at least */
  struct chunk *newest;
  size_t used; /* bytes of the newest chunk */
};

char *tb__actor_chunks[POOL_ACTOR_CHUNKS_MAX];
static struct depot depots[POOL_KINDS];
static uint32_t first_shifted_slot = UINT32_MAX;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static size_t block_bytes(enum pool_kind kind) {
  if (kind == POOL_ACTORS)
    return POOL_ACTOR_BYTES;
  return kind == POOL_PROMISES ? POOL_PROMISE_BYTES : (size_t)kind * POOL_STEP;
}

static void add_chunk(struct depot *depot, enum pool_kind kind, uint32_t least_index) {
  struct chunk *chunk = tb__region_map(POOL_CHUNK_BYTES, depot->newest != NULL);
  chunk->index = larger(depot->newest ? depot->newest->index + 1 : 0, least_index);
  chunk->older = depot->newest;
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
    add_chunk(depot, kind, 0);
  depot->used += bytes;
  return (char *)depot->newest + depot->used - bytes;
}

static void take_returned(struct depot *depot, struct pool_block **blocks) {
  struct returns *returns = depot->stocked;
  size_t word = returns->first_word;
  for (size_t i = 0; i < POOL_BATCH; i++) {
    while (!returns->map[word])
      word++;
    blocks[i] = (struct pool_block *)(returns->chunk + (64 * word + __builtin_ctzll(returns->map[word])) * POOL_STEP);
    returns->map[word] &= returns->map[word] - 1;
  }
  returns->first_word = word;
  if ((returns->count -= POOL_BATCH) < POOL_BATCH)
    depot->stocked = returns->next_stocked;
}

static struct pool_block *take_batch(enum pool_kind kind) {
  UNWATCHED;
  struct depot *depot = &depots[kind];
  struct pool_block *blocks[POOL_BATCH];
  pthread_mutex_lock(&lock);
  char *fresh = depot->stocked ? NULL : carve_batch(depot, kind);
  if (!fresh)
    take_returned(depot, blocks);
  pthread_mutex_unlock(&lock);

  struct pool_block *batch = NULL;
  for (size_t i = POOL_BATCH, size = block_bytes(kind); i--;) {
    struct pool_block *block = fresh ? (struct pool_block *)(fresh + i * size) : blocks[i];
    block->next = batch;
    batch = block;
  }
  return batch;
}

static struct returns *returns_of(struct depot *depot, struct chunk *chunk) {
  if (UNLIKELY(!chunk->returns)) {
    chunk->returns = tb__allocate(sizeof *chunk->returns);
    chunk->returns->chunk = (char *)chunk;
    chunk->returns->older = depot->all;
    depot->all = chunk->returns;
  }
  return chunk->returns;
}

/* Takes the list for as long as it stays in one chunk, and returns the rest. */
static struct pool_block *give_back(struct depot *depot, struct pool_block *block) {
  char *chunk = (char *)block - (uintptr_t)block % POOL_CHUNK_BYTES;
  struct returns *returns = returns_of(depot, (struct chunk *)chunk);
  size_t count = returns->count, first_word = returns->first_word;
  for (size_t offset; block && (offset = (uintptr_t)block - (uintptr_t)chunk) < POOL_CHUNK_BYTES; count++) {
    size_t bit = offset / POOL_STEP;
    returns->map[bit / 64] |= UINT64_C(1) << bit % 64;
    first_word = smaller(first_word, bit / 64);
    block = block->next;
  }
  if (returns->count < POOL_BATCH && count >= POOL_BATCH) {
    returns->next_stocked = depot->stocked;
    depot->stocked = returns;
  }
  returns->count = count;
  returns->first_word = first_word;
  return block;
}

void *tb__allocate_unwatched(size_t size) {
  UNWATCHED;
  return tb__allocate_aligned(size);
}

void tb__pool_refill(struct pool *pool, enum pool_kind kind) {
  *pool = (struct pool){.free = pool->spare_batch ? pool->spare_batch : take_batch(kind), .count = POOL_BATCH};
}

void tb__pool_spill(struct pool *pool, enum pool_kind kind) {
  if (pool->spare_batch) {
    UNWATCHED;
    pthread_mutex_lock(&lock);
    for (struct pool_block *block = pool->spare_batch; block;)
      block = give_back(&depots[kind], block);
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

bool tb__pool_has_slot(uint32_t slot) {
  return slot % POOL_ACTORS_A_CHUNK && slot < tb__pool_slots_end() && tb__actor_chunks[slot / POOL_ACTORS_A_CHUNK];
}

bool tb__pool_slot_is_shifted(uint32_t slot) {
  return slot >= first_shifted_slot && slot < tb__pool_slots_end();
}

void tb__pools_shift(void) {
  for (enum pool_kind kind = POOL_HEAP + 1; kind < POOL_KINDS; kind++) {
    depots[kind].stocked = NULL;
    carve_batch(&depots[kind], kind);
    depots[kind].used += block_bytes(kind);
  }
  add_chunk(&depots[POOL_ACTORS], POOL_ACTORS, SHIFTED_CHUNK);
  first_shifted_slot = tb__pool_slots_end();
}

bool tb__pool_has_promise(const void *address) {
  const struct chunk *chunk = depots[POOL_PROMISES].newest;
  while (chunk && (uintptr_t)address - (uintptr_t)chunk >= POOL_CHUNK_BYTES)
    chunk = chunk->older;
  return chunk != NULL;
}

void tb__pools_close(void) {
  for (struct depot *depot = depots; depot < depots + POOL_KINDS; depot++)
    for (struct returns *returns = depot->all, *older; returns; returns = older) {
      older = returns->older;
      free(returns);
    }
  memset(depots, 0, sizeof depots);
  tb__regions_close();
}
