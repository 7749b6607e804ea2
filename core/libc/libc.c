#include "core/libc/libc.h"

#include "core/libc/interpose.h"
#include "core/libc/vdso.h"
#include "core/memory/allocator.h"
#include "core/outside/signals.h"

#include <dlfcn.h>
#include <string.h>

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's names for the ends of a section */
extern struct next_function __start_tb__next[] __attribute__((visibility("hidden")));
extern struct next_function __stop_tb__next[] __attribute__((visibility("hidden")));
extern const char __start_tb__interposers[] __attribute__((visibility("hidden")));
extern const char __stop_tb__interposers[] __attribute__((visibility("hidden")));
/* NOLINTEND(bugprone-reserved-identifier) */

static const char *const linked[]
    __attribute__((used)) = {&tb__calendar_interposers, &tb__call_interposers,   &tb__temporary_interposers,
                             &tb__cpp_interposers,      &tb__lock_interposers,   &tb__process_interposers,
                             &tb__shared_interposers,   &tb__stream_interposers, &tb__thread_interposers};

static void keep_block(void *block) {
  (void)block;
}

/* Another library's constructor may call an interposer before tb__libc_prepare. Where the C library comes before this
 * one, only this one's own calls can arrive here. */
__attribute__((no_sanitize("address", "thread"))) void *tb__find_next(struct next_function *next) {
  static _Thread_local volatile bool finds_free __attribute__((tls_model("initial-exec")));
  if (finds_free) /* dlsym is freeing the message of an earlier failure */
    return keep_block;
  finds_free = __builtin_strcmp(next->name, "free") == 0;
  void *address = dlsym(RTLD_NEXT, next->name);
  finds_free = false;
  if (!address && !(address = dlsym(RTLD_DEFAULT, next->name)))
    tb__fatal("cannot find the C library's %s; link the C library dynamically", next->name);
  atomic_store_explicit(&next->address, address, memory_order_relaxed);
  return address;
}

void tb__libc_prepare(void) {
  for (struct next_function *next = __start_tb__next; next < __stop_tb__next; next++)
    if (!next->address)
      next->address = dlsym(RTLD_NEXT, next->name);
  tb__objects_find(tb__malloc_interposed());
  tb__clocks_prepare();
  dlerror();
}

void tb__libc_watch_main(void) {
  static struct cache cache = {&tb__program_heap};
  tb__objects_find_linked_allocator((struct code_range){(uintptr_t)__start_tb__interposers,
                                                        (uintptr_t)(__stop_tb__interposers - __start_tb__interposers)});
  if (tb__objects.malloc_is_ours)
    tb__allocator_open(&tb__program_heap, AREA_MALLOC);
  tb__watch.cache = tb__program_heap.pages.reach ? &cache : NULL;
  tb__vdso_take_over();
  tb__vdso_prepare_thread();
  tb__signals_adopt();
}

/* The blocks in it are lost when the run ends. */
void tb__libc_watch_worker(void) {
  tb__vdso_prepare_thread();
  if (!tb__program_heap.pages.reach)
    return;
  tb__watch.cache = memset(tb__allocate_aligned(sizeof *tb__watch.cache), 0, sizeof *tb__watch.cache);
  tb__watch.cache->allocator = &tb__program_heap;
}

void tb__libc_after_clone(void) {
  tb__malloc_leave_c_library();
  tb__streams_reset_locks();
}
