/* How an interposer is defined, and how it reaches the function that it stands in for. */
#ifndef CORE_LIBC_INTERPOSE_H
#define CORE_LIBC_INTERPOSE_H

#include "core/outside/objects.h"
#include "core/outside/watch.h"

#include <stdatomic.h>

#define FIRST_RESERVED_SIGNAL 32 /* the C library keeps this one and the next for itself */

/* Every thread finds the same address, so it orders nothing. */
struct next_function {
  _Atomic(void *) address;
  const char *name;
};

void *tb__find_next(struct next_function *next); /* aborts if there is none */

static inline __attribute__((always_inline)) void *next_address(struct next_function *next) {
  void *address = atomic_load_explicit(&next->address, memory_order_relaxed);
  return LIKELY(address) ? address : tb__find_next(next);
}

/* The section lets all be looked up before main: a later dlsym would take a lock, and clear the program's dlerror. */
#define DECLARE_NEXT(name) \
  static struct next_function next_of_##name __attribute__((section("tb__next"), aligned(16), used)) = {NULL, #name}

/* It is weak, so that a program which is linked statically may have its own. Its name in C is another, so that the C
 * library's headers have no say in its type. The thread sanitizer calls some while it starts, before instrumented code
 * can run. The section tells them from the program's code. */
#define INTERPOSED(type, name, ...)                                               \
  DECLARE_NEXT(name);                                                             \
  TB_API __attribute__((weak, no_sanitize("thread"), section("tb__interposers"))) \
  type interposed_##name(__VA_ARGS__) __asm__(#name);                             \
  type interposed_##name(__VA_ARGS__)

#define NEXT(name) ((__typeof__(&interposed_##name))next_address(&next_of_##name))

/* A sanitizer's library also passes on the program's own calls. */
#define CALLER_IS_ALLOCATOR() (is_in_allocator(__builtin_return_address(0)) && !tb__is_sanitized())

/* Begins an interposer: passes the call on, unwatched, unless it comes from the program's watched code. */
#define UNLESS_WATCHED(call)     \
  do {                           \
    if (LIKELY(!tb__watch.on))   \
      return call;               \
    if (CALLER_IS_ALLOCATOR()) { \
      UNWATCHED;                 \
      return call;               \
    }                            \
  } while (0)

/* Each file of interposers has one of these, for tb__libc_prepare to name. */
extern const char tb__calendar_interposers, tb__call_interposers, tb__temporary_interposers, tb__cpp_interposers,
    tb__lock_interposers, tb__process_interposers, tb__shared_interposers, tb__stream_interposers,
    tb__thread_interposers;

/* In a turn, has the other workers stand still, as for a lazy set-up. */
void tb__run_alone(void);

void tb__clocks_prepare(void);
const void *tb__malloc_interposed(void);
void tb__malloc_leave_c_library(void);
void tb__streams_reset_locks(void);

#endif
