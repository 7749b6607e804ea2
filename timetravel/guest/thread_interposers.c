/* The functions for threads and locks that a guest's library stands in for. */
#include "core/libc/interpose.h"
#include "timetravel/guest/entry.h"

#include <pthread.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>

#define LOCKS_A_CROSSING 4096
/* For this library's thread-local variables, and the kernel's frames for a trap and a signal inside each other. */
#define MORE_STACK_BYTES ((size_t)32 << 10)

/* A stack that has been measured closely must not overflow for Turnback's sake. */
INTERPOSED(int, pthread_create, pthread_t *thread, const pthread_attr_t *given, void *(*start)(void *),
           void *argument) {
  void *stack;
  size_t size;
  if (!given || !watched_thread() || pthread_attr_getstack(given, &stack, &size) != 0 || !size ||
      (uintptr_t)stack + size)
    return NEXT(pthread_create)(thread, given, start, argument);
  pthread_attr_t roomier = *given;
  pthread_attr_setstacksize(&roomier, size + MORE_STACK_BYTES);
  return NEXT(pthread_create)(thread, &roomier, start, argument);
}

/* The kernel writes to a mutex that passes priorities on, at moments that no replay could know. Among threads that
 * take turns, there is little to gain from that. */
INTERPOSED(int, pthread_mutex_init, pthread_mutex_t *mutex, const pthread_mutexattr_t *given) {
  int protocol;
  if (!given || !watched_thread() || pthread_mutexattr_getprotocol(given, &protocol) != 0 ||
      protocol != PTHREAD_PRIO_INHERIT)
    return NEXT(pthread_mutex_init)(mutex, given);
  pthread_mutexattr_t plain = *given;
  pthread_mutexattr_setprotocol(&plain, PTHREAD_PRIO_NONE);
  return NEXT(pthread_mutex_init)(mutex, &plain);
}

/* A lock that is free needs no call. So a thread that polls under one crosses now and then, which a replay can count
 * too. A free run may let another thread go first at any. */
#define STOPS_AT(name)                                                                   \
  INTERPOSED(int, name, void *lock) {                                                    \
    if (!__libc_single_threaded && watched_thread() &&                                   \
        UNLIKELY(++tb__guest.locks % LOCKS_A_CROSSING == 0 || tb__guest.stops_at_locks)) \
      stop_at_lock(__builtin_return_address(0));                                         \
    return NEXT(name)(lock);                                                             \
  }

static __attribute__((noinline)) void stop_at_lock(const void *caller) {
  long number = tb__guest.locks % LOCKS_A_CROSSING ? GUEST_LOCK : GUEST_MANY_LOCKS;
  tb__guest_enter(tb__guest_self, &(struct crossing){number, .returns_to = caller});
}

STOPS_AT(pthread_mutex_lock)
STOPS_AT(pthread_mutex_trylock)
STOPS_AT(pthread_rwlock_rdlock)
STOPS_AT(pthread_rwlock_wrlock)

/* The holder may be waiting for the baton. */
INTERPOSED(int, pthread_spin_lock, pthread_spinlock_t *lock) {
  for (struct guest_thread *thread; (thread = watched_thread()); guest_call(thread, SYS_sched_yield, (long[6]){0}))
    if (pthread_spin_trylock(lock) == 0)
      return 0;
  return NEXT(pthread_spin_lock)(lock);
}

/* For another thread, the C library writes the name to a file in /proc. */
INTERPOSED(int, pthread_setname_np, pthread_t named, const char *name) {
  int error = NEXT(pthread_setname_np)(named, name);
  struct guest_thread *thread = watched_thread();
  if (thread && !error && !pthread_equal(named, pthread_self()))
    tb__guest_enter(thread, &(struct crossing){GUEST_RENAME, {(long)named, (long)name}});
  return error;
}
