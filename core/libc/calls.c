/* The common system calls. A trap costs several times what such a call does, so these go to the watcher directly. */
#include "core/libc/interpose.h"
#include "core/outside/dispatch.h"
#include "core/outside/kernel_call.h"
#include "core/outside/own_calls.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

const char tb__call_interposers;

/* Each takes up to six integers or pointers, which is all that the calling convention needs to know. */
#define SIX long a, long b, long c, long d, long e, long f

static long as_c_result(long result) {
  if (!has_failed(result))
    return result;
  errno = (int)-result;
  return -1;
}

static long make_watched(long number, SIX) {
  UNWATCHED;
  return as_c_result(tb__kernel_call(&(struct kernel_call){number, {a, b, c, d, e, f}}));
}

/* Another library that stands in for it must get its turn; and a seccomp filter expects the C library's very calls. */
static bool is_direct(const void *next) {
  return is_within(tb__objects.c_library, next) && !tb__has_filter();
}

#define DIRECT_AS(name, number, ...)                                                                               \
  INTERPOSED(long, name, SIX) {                                                                                    \
    UNLESS_WATCHED(NEXT(name)(a, b, c, d, e, f));                                                                  \
    return is_direct((void *)NEXT(name)) ? make_watched(SYS_##number, __VA_ARGS__) : NEXT(name)(a, b, c, d, e, f); \
  }
#define DIRECT_FOR(name, number) DIRECT_AS(name, number, a, b, c, d, e, f)
#define DIRECT(name) DIRECT_FOR(name, name)

DIRECT(read)
DIRECT(write)
DIRECT(readv)
DIRECT(writev)
DIRECT(pread64)
DIRECT(pwrite64)
DIRECT_FOR(pread, pread64)
DIRECT_FOR(pwrite, pwrite64)
DIRECT_AS(open, openat, AT_FDCWD, a, b, c, 0, 0)
DIRECT_AS(open64, openat, AT_FDCWD, a, b, c, 0, 0)
DIRECT(openat)
DIRECT_FOR(openat64, openat)
DIRECT(close)
DIRECT(lseek)
DIRECT_FOR(lseek64, lseek)
DIRECT(stat)
DIRECT(lstat)
DIRECT(fstat)
DIRECT_FOR(stat64, stat)
DIRECT_FOR(lstat64, lstat)
DIRECT_FOR(fstat64, fstat)
DIRECT(access)
DIRECT(unlink)
DIRECT(fsync)
DIRECT(fdatasync)
DIRECT(ftruncate)
DIRECT_FOR(ftruncate64, ftruncate)
DIRECT(fchmod)
DIRECT(fchown)
DIRECT(geteuid)
DIRECT(poll)
DIRECT(epoll_wait)
DIRECT(sendto)
DIRECT(recvfrom)
DIRECT(sendmsg)
DIRECT(recvmsg)
DIRECT_AS(send, sendto, a, b, c, d, 0, 0)
DIRECT_AS(recv, recvfrom, a, b, c, d, 0, 0)
DIRECT(mmap)
DIRECT_FOR(mmap64, mmap)
DIRECT(munmap)
DIRECT(mprotect)
DIRECT(madvise)

/* The C library turns F_GETOWN into another request. */
#define FCNTL(name)                                                                                        \
  INTERPOSED(long, name, SIX) {                                                                            \
    UNLESS_WATCHED(NEXT(name)(a, b, c, d, e, f));                                                          \
    return is_direct((void *)NEXT(name)) && (int)b != F_GETOWN ? make_watched(SYS_fcntl, a, b, c, 0, 0, 0) \
                                                               : NEXT(name)(a, b, c, d, e, f);             \
  }

FCNTL(fcntl)
FCNTL(fcntl64)

/* These two are how a seccomp filter is installed, which must be known whoever does it. */

INTERPOSED(long, prctl, SIX) {
  long arguments[] = {a, b, c, d, e, f};
  if (!tb__watch.on && !is_replaying() && tb__installs_filter(SYS_prctl, arguments))
    return as_c_result(tb__call_noting_filter(SYS_prctl, arguments));
  return NEXT(prctl)(a, b, c, d, e, f);
}

INTERPOSED(long, syscall, long number, SIX) {
  long arguments[] = {a, b, c, d, e, f};
  if (!tb__watch.on && !is_replaying() && tb__installs_filter(number, arguments))
    return as_c_result(tb__call_noting_filter(number, arguments));
  UNLESS_WATCHED(NEXT(syscall)(number, a, b, c, d, e, f));
  return number == SYS_futex ? make_watched(number, a, b, c, d, e, f) : NEXT(syscall)(number, a, b, c, d, e, f);
}
