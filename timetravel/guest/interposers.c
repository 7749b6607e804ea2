#include "timetravel/guest/interposers.h"

#include "core/libc/interpose.h"
#include "core/outside/vdso_pointers.h"
#include "timetravel/guest/entry.h"
#include "timetravel/guest/recording.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <sys/time.h>

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's names for the ends of a section */
extern struct next_function __start_tb__next[] __attribute__((visibility("hidden")));
extern struct next_function __stop_tb__next[] __attribute__((visibility("hidden")));
/* NOLINTEND(bugprone-reserved-identifier) */

void *tb__find_next(struct next_function *next) {
  void *address = dlsym(RTLD_NEXT, next->name);
  atomic_store_explicit(&next->address, address, memory_order_relaxed);
  return address;
}

#define CALL(thread, number, ...) guest_call(thread, number, (long[6]){__VA_ARGS__})

static long as_c_result(long result) {
  if (LIKELY(!has_failed(result)))
    return result;
  errno = (int)-result;
  return -1;
}

/* ---- System calls. Each takes up to six integers or pointers. ---- */

#define SIX long a, long b, long c, long d, long e, long f

/* As in the C library, a thread can be cancelled at any moment of a call that is a point for that. */
static inline __attribute__((always_inline)) long make(struct guest_thread *thread, long number,
                                                       const long arguments[6], bool may_cancel) {
  int type = PTHREAD_CANCEL_DEFERRED;
  bool cancels = may_cancel && !__libc_single_threaded;
  if (cancels)
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type); /* NOLINT(cert-pos47-c) */
  long result = thread->watched ? guest_call(thread, number, arguments) : tb__trusted_syscall(number, arguments);
  if (cancels)
    pthread_setcanceltype(type, NULL);
  return as_c_result(result);
}

/* Another library that stands in for it must get its turn. Turnback's own calls must never be cancelled. */
#define DIRECT_AS(name, number, may_cancel, ...)                                                                    \
  INTERPOSED(long, name, SIX) {                                                                                     \
    struct guest_thread *thread = tb__guest_self;                                                                   \
    if (!thread || tb__guest.is_free || (thread->watched && !is_within(tb__objects.c_library, (void *)NEXT(name)))) \
      return NEXT(name)(a, b, c, d, e, f);                                                                          \
    return make(thread, SYS_##number, (long[6]){__VA_ARGS__}, (may_cancel) && thread->watched);                     \
  }
#define CANCELLED(name, ...) DIRECT_AS(name, name, true, __VA_ARGS__)
#define DIRECT(name, ...) DIRECT_AS(name, name, false, __VA_ARGS__)

CANCELLED(read, a, b, c)
CANCELLED(write, a, b, c)
CANCELLED(readv, a, b, c)
CANCELLED(writev, a, b, c)
CANCELLED(pread64, a, b, c, d)
CANCELLED(pwrite64, a, b, c, d)
DIRECT_AS(pread, pread64, true, a, b, c, d)
DIRECT_AS(pwrite, pwrite64, true, a, b, c, d)
CANCELLED(close, a)
CANCELLED(poll, a, b, c)
CANCELLED(epoll_wait, a, b, c, d)
DIRECT_AS(epoll_pwait, epoll_pwait, true, a, b, c, d, e, sizeof(uint64_t))
CANCELLED(accept, a, b, c)
CANCELLED(accept4, a, b, c, d)
CANCELLED(sendto, a, b, c, d, e, f)
CANCELLED(recvfrom, a, b, c, d, e, f)
CANCELLED(sendmsg, a, b, c)
CANCELLED(recvmsg, a, b, c)
DIRECT_AS(send, sendto, true, a, b, c, d)
DIRECT_AS(recv, recvfrom, true, a, b, c, d)
DIRECT(epoll_ctl, a, b, c, d)
DIRECT(sendfile, a, b, c, d)
DIRECT_AS(sendfile64, sendfile, false, a, b, c, d)
DIRECT(setsockopt, a, b, c, d, e)
DIRECT(getsockopt, a, b, c, d, e)
DIRECT(getsockname, a, b, c)
DIRECT(getpeername, a, b, c)
DIRECT(shutdown, a, b)
DIRECT(getpid, 0)

/* ---- Clocks. The C library binds `time` and `gettimeofday` straight to the vDSO. ---- */

static int read_clock(clockid_t clock, struct timespec *now) {
  struct guest_thread *thread = watched_thread();
  return thread ? (int)CALL(thread, SYS_clock_gettime, clock, (long)now) : tb__kernels_clock(clock, now);
}

static long read_random(void *bytes, size_t size, unsigned flags) {
  struct guest_thread *thread = watched_thread();
  return thread ? CALL(thread, SYS_getrandom, (long)bytes, (long)size, flags)
                : TRUSTED(getrandom, (long)bytes, (long)size, flags);
}

INTERPOSED(int, gettimeofday, struct timeval *now, struct timezone *zone) {
  struct guest_thread *thread = watched_thread();
  struct timespec exact = {0};
  if (!thread)
    return NEXT(gettimeofday)(now, zone);
  CALL(thread, SYS_clock_gettime, CLOCK_REALTIME, (long)&exact);
  if (now)
    *now = (struct timeval){exact.tv_sec, exact.tv_nsec / 1000};
  if (zone)
    *zone = (struct timezone){0};
  return 0;
}

INTERPOSED(time_t, time, time_t *also) {
  struct guest_thread *thread = watched_thread();
  struct timespec now = {0};
  if (!thread)
    return NEXT(time)(also);
  CALL(thread, SYS_clock_gettime, CLOCK_REALTIME_COARSE, (long)&now);
  return also ? *also = now.tv_sec : now.tv_sec;
}

/* std::random_device would ask the processor. To look up the real one would fail in a program without C++. */
TB_API unsigned tb__random_device(void *device) __asm__("_ZNSt13random_device9_M_getvalEv");
unsigned tb__random_device(void *device) {
  unsigned value = 0;
  (void)device;
  while (read_random(&value, sizeof value, 0) == -EINTR)
    continue;
  return value;
}

void tb__guest_interposers_prepare(void) {
  static const struct vdso_replacement replacements[] = {
      {"__vdso_clock_gettime", (void *)read_clock, (void **)&tb__kernels_clock},
      {"__vdso_getrandom", (void *)read_random},
      {"__vdso_getcpu"},
      {"__vdso_clock_getres"}};
  for (struct next_function *next = __start_tb__next; next < __stop_tb__next; next++)
    tb__find_next(next);
  tb__objects_find(NULL);
  tb__vdso_replace(replacements, COUNT(replacements));
}
