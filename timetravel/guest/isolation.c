#include "timetravel/guest/isolation.h"

#include "core/libc/libc.h"
#include "core/memory/allocator.h"
#include "core/outside/address_area.h"
#include "timetravel/guest/switch.h"
#include "timetravel/guest/thread.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdarg.h>
#include <stdio.h>

#define STACK_BYTES ((size_t)1 << 20)
#define THREAD_BLOCK_BYTES 2304 /* glibc's struct pthread, unless it says otherwise */

/* ---- The heap. Only the holder of the baton uses it. ---- */

static struct allocator heap;
static struct cache cache = {&heap};

static struct cache *open_cache(void) {
  if (!heap.pages.reach)
    tb__allocator_open(&heap, AREA_PRIVATE);
  return &cache;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses): the linker's names, and a type */
#define WRAPPED(type, name, ...)   \
  type __wrap_##name(__VA_ARGS__); \
  type __wrap_##name(__VA_ARGS__)

WRAPPED(void *, malloc, size_t size) {
  return cache_take(open_cache(), size ? size : 1);
}

WRAPPED(void *, calloc, size_t count, size_t each) {
  size_t size;
  return __builtin_mul_overflow(count, each, &size) ? NULL : tb__cache_take_zeros(open_cache(), size ? size : 1);
}

WRAPPED(void *, realloc, void *block, size_t size) {
  return block ? tb__cache_resize(&cache, block, size ? size : 1) : __wrap_malloc(size);
}

WRAPPED(void, free, void *block) {
  if (allocator_has(&heap, block))
    cache_give(&heap, &cache, block);
}

WRAPPED(void *, aligned_alloc, size_t alignment, size_t size) {
  return tb__cache_take_aligned(open_cache(), size, alignment);
}

WRAPPED(int, posix_memalign, void **block, size_t alignment, size_t size) {
  return (*block = __wrap_aligned_alloc(alignment, size)) ? 0 : ENOMEM;
}

WRAPPED(int, vasprintf, char **text, const char *format, va_list arguments) {
  va_list copy;
  va_copy(copy, arguments);
  int length = vsnprintf(NULL, 0, format, copy);
  va_end(copy);
  return length >= 0 && (*text = __wrap_malloc(length + 1U)) ? vsnprintf(*text, length + 1U, format, arguments) : -1;
}

WRAPPED(int, __vasprintf_chk, char **text, int checks, const char *format, va_list arguments) {
  (void)checks;
  return __wrap_vasprintf(text, format, arguments);
}

/* The C library's allocates. This is Shell's sort. */
WRAPPED(void, qsort, char *items, size_t count, size_t size, int (*compare)(const void *, const void *)) {
  char held[size];
  for (size_t gap = count; gap > 1;) {
    gap = gap < 5 ? 1 : gap * 5 / 11;
    for (size_t i = gap, at; i < count; i++) {
      memcpy(held, items + i * size, size);
      for (at = i; at >= gap && compare(items + (at - gap) * size, held) > 0; at -= gap)
        memcpy(items + at * size, items + (at - gap) * size, size);
      memcpy(items + at * size, held, size);
    }
  }
}
/* NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses) */

/* ---- In place of core/libc. A guest's C library is all its own. ---- */

void tb__libc_watch_main(void) {}
void tb__libc_watch_worker(void) {}
void tb__libc_after_clone(void) {}
void tb__libc_run_thread_destructors(void) {}

bool tb__libc_has_threads(void) {
  return false;
}

/* ---- The thread ---- */

static struct {
  void *thread_pointer;
  char *stack;
} apart;

static int find_lowest(struct dl_phdr_info *file, size_t size, void *lowest) {
  (void)size;
  if (file->dlpi_tls_data && (char *)file->dlpi_tls_data < *(char **)lowest)
    *(char **)lowest = file->dlpi_tls_data;
  return 0;
}

/* The variables of the libraries that a program starts with lie just below the thread pointer. */
static void *copy_thread_block(void) {
  const uint32_t *told = dlsym(RTLD_DEFAULT, "_thread_db_sizeof_pthread");
  char *pointer = thread_pointer_here(), *lowest = pointer;
  dl_iterate_phdr(find_lowest, &lowest);
  size_t below = (size_t)(pointer - lowest), size = below + (told ? *told : THREAD_BLOCK_BYTES);
  size_t offset = (uintptr_t)lowest % PAGE_BYTES;
  char *copy = __wrap_aligned_alloc(PAGE_BYTES, offset + size);
  if (!copy)
    return NULL;
  memcpy(copy + offset, lowest, size);
  tb__thread_pointer_moved(copy + offset + below);
  return copy + offset + below;
}

bool tb__isolation_open(struct worker *worker) {
  char *stacks = tb__area(AREA_ACTORS) - 4 * STACK_BYTES;
  tb__switch_prepare();
  if (!tb__area_map(stacks, STACK_BYTES) || !tb__area_map(stacks + 2 * STACK_BYTES, STACK_BYTES) ||
      !(apart.thread_pointer = copy_thread_block()))
    return false;
  apart.stack = stacks + 3 * STACK_BYTES;
  worker->stack = (struct stack_range){stacks, stacks + STACK_BYTES};
  worker->thread_pointer = apart.thread_pointer;
  worker->watch = (struct watch *)((char *)apart.thread_pointer + ((char *)&tb__watch - (char *)thread_pointer_here()));
  worker->float_modes = float_modes_here();
  return true;
}

/* Not inlined, so that no address of a thread-local variable is kept across the switch. */
static __attribute__((noinline)) void run_for(struct guest_thread *thread, void (*function)(void)) {
  tb__guest_self = thread;
  function();
}

void tb__run_apart(void (*function)(void)) {
  void *own = thread_pointer_here();
  struct guest_thread *thread = tb__guest_self;
  tb__set_thread_pointer(apart.thread_pointer);
  tb__coroutine_start(thread, (void *)function, NULL, (void (*)(void))run_for, &(struct coroutine){0}, apart.stack);
  tb__set_thread_pointer(own);
}
