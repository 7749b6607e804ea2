#include "core/heap.h"

#include <sys/mman.h>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/lsan_interface.h>
#define SCAN_FOR_LEAKS(start, size, how) __lsan_##how##_root_region(start, size)
#define IS_NO_LEAK(block) __lsan_ignore_object(block)
#define BY_MALLOC true /* so that the sanitizer sees each block */
#else
#define SCAN_FOR_LEAKS(start, size, how) ((void)0)
#define IS_NO_LEAK(block) ((void)0)
#define BY_MALLOC false
#endif

#define ADVICE_COLLAPSE 25 /* Linux 6.1 */
#define PAGE_BYTES 4096

/* Blocks up to this size come in four sizes to each doubling, from arenas. A larger one has a mapping of its own. */
#define ARENA_BLOCK_MAX ((size_t)4 << 20)
#define ARENA_BYTES ((size_t)64 << 20)
#define SIZE_CLASSES (4 * 23)
#define BLOCK_BYTES_MAX ((size_t)1 << 46)

struct mapping {
  char *start;
  size_t size;
  bool huge;
};

static struct {
  struct mapping *mappings;
  size_t count, room;
  char *arena_at, *arena_end;
  struct pool_block *free[SIZE_CLASSES];
} heap;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void *map_locked(size_t size, bool huge) {
  char *region = mmap(NULL, size + HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (region == MAP_FAILED)
    tb__fatal("out of memory");
  size_t after = (uintptr_t)region % HUGE_PAGE_BYTES;
  char *start = region + HUGE_PAGE_BYTES - after;
  munmap(region, (size_t)(start - region));
  if (after)
    munmap(start + size, after);
  if (huge)
    madvise(start, size, MADV_HUGEPAGE);
  SCAN_FOR_LEAKS(start, size, register);
  if (heap.count == heap.room)
    heap.mappings = tb__reallocate(heap.mappings, (heap.room = 2 * heap.room + 16) * sizeof *heap.mappings);
  heap.mappings[heap.count++] = (struct mapping){start, size, huge};
  return start;
}

void *tb__heap_map(size_t size, bool huge) {
  pthread_mutex_lock(&lock);
  void *start = map_locked(size, huge);
  pthread_mutex_unlock(&lock);
  return start;
}

static void unmap(struct mapping mapping) {
  SCAN_FOR_LEAKS(mapping.start, mapping.size, unregister);
  munmap(mapping.start, mapping.size);
}

/* Rounds `*size` up to that of its class. */
static struct pool_block **free_list_for(size_t *size) {
  unsigned shift = 61 - (unsigned)__builtin_clzll(*size - 1);
  size_t quarters = ((*size - 1) >> shift) + 1;
  *size = quarters << shift;
  return &heap.free[4 * (size_t)shift + quarters - 1];
}

static void *take_from_arena(size_t size) {
  struct pool_block **list = free_list_for(&size), *block = *list;
  if (block) {
    *list = block->next;
    return block;
  }
  if ((size_t)(heap.arena_end - heap.arena_at) < size) {
    bool first = !heap.arena_end && size <= HUGE_PAGE_BYTES;
    heap.arena_at = map_locked(first ? HUGE_PAGE_BYTES : ARENA_BYTES, !first);
    heap.arena_end = heap.arena_at + (first ? HUGE_PAGE_BYTES : ARENA_BYTES);
  }
  heap.arena_at += size;
  return heap.arena_at - size;
}

static enum pool_kind lasting_kind_for(size_t size) {
  return pool_kind_for(size) == POOL_HEAP ? POOL_HEAP : POOL_LASTING + pool_kind_for(size);
}

void *tb__heap_take(struct worker *worker, size_t size) {
  if (LIKELY(pool_kind_for(size) != POOL_HEAP) || BY_MALLOC)
    return pool_take(worker->pools, lasting_kind_for(size), size);
  pthread_mutex_lock(&lock);
  void *block =
      size <= ARENA_BLOCK_MAX ? take_from_arena(size) : map_locked((size + PAGE_BYTES - 1) & -(size_t)PAGE_BYTES, true);
  pthread_mutex_unlock(&lock);
  return block;
}

void tb__heap_give(struct worker *worker, void *block, size_t size) {
  if (LIKELY(pool_kind_for(size) != POOL_HEAP) || BY_MALLOC) {
    pool_give(worker->pools, lasting_kind_for(size), block);
    return;
  }
  struct mapping own = {0};
  pthread_mutex_lock(&lock);
  if (size <= ARENA_BLOCK_MAX) {
    struct pool_block **list = free_list_for(&size);
    ((struct pool_block *)block)->next = *list;
    *list = block;
  } else {
    for (size_t at = heap.count; at-- && !own.start;)
      if (heap.mappings[at].start == block) {
        own = heap.mappings[at];
        heap.mappings[at] = heap.mappings[--heap.count];
      }
  }
  pthread_mutex_unlock(&lock);
  if (own.start)
    unmap(own);
}

/* Advice about a mapping that has gone meanwhile changes no byte of whatever has taken its place. */
void tb__heap_mend(void) {
  for (size_t at = 0;; at++) {
    pthread_mutex_lock(&lock);
    struct mapping mapping = at < heap.count ? heap.mappings[at] : (struct mapping){0};
    pthread_mutex_unlock(&lock);
    if (!mapping.start)
      return;
    for (size_t done = 0; mapping.huge && done + HUGE_PAGE_BYTES <= mapping.size; done += HUGE_PAGE_BYTES)
      madvise(mapping.start + done, HUGE_PAGE_BYTES, ADVICE_COLLAPSE);
  }
}

void tb__heap_close(void) {
  while (heap.count)
    unmap(heap.mappings[--heap.count]);
  free(heap.mappings);
  memset(&heap, 0, sizeof heap);
}

struct allocation {
  size_t size;
  _Alignas(max_align_t) char bytes[];
};

void *tb_alloc(size_t size) {
  if (UNLIKELY(!tb__worker))
    tb__outside_turn(__func__);
  if (UNLIKELY(size > BLOCK_BYTES_MAX))
    tb__fatal("out of memory: tb_alloc was asked for %zu bytes", size);
  struct allocation *allocation = tb__heap_take(tb__worker, size += sizeof *allocation);
  IS_NO_LEAK(allocation);
  allocation->size = size;
  return allocation->bytes;
}

void tb_free(void *memory) {
  if (!memory)
    return;
  if (UNLIKELY(!tb__worker))
    tb__outside_turn(__func__);
  struct allocation *allocation = (struct allocation *)memory - 1;
  tb__heap_give(tb__worker, allocation, allocation->size);
}
