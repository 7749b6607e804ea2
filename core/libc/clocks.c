/* Clocks, random numbers, getpid and getenv. None of these makes a system call that could be trapped, or the same one
 * each time, so their results are recorded. */
#include "core/libc/interpose.h"
#include "core/libc/vdso.h"
#include "core/outside/simulation.h"
#include "core/run/runtime.h"

#include <dlfcn.h>
#include <errno.h>
#include <sys/time.h>
#include <unistd.h>

/* A sanitizer's library reads the clock for itself, but also passes on the program's own calls, always from one place.
 * Set once, before main. */
static const void *passes_on;
static _Thread_local bool learning __attribute__((tls_model("initial-exec")));

/* A handler's calls are entries of the trace, as in format 1. As in the C library, errno changes only on failure. */
static int64_t call(const tb_syscall *syscall, tb_io *io) {
  if (!tb__watch.on || !tb__worker || !tb__worker->actor)
    return tb__library_call(syscall, io);
  int error = errno;
  int64_t value = tb_call(syscall, io);
  if (value >= 0)
    errno = error;
  return value;
}

/* Only the thread that runs turns can be inside a `simulate`. */
static bool is_simulating(void) {
  return UNLIKELY(tb__simulation) && tb__worker;
}

INTERPOSED(int, clock_gettime, clockid_t clock, struct timespec *now);

/* Allocators read the clock, and dlsym frees memory. So to look this one up on first use could be to call dlsym from
 * inside itself, which frees the same block twice. */
__attribute__((no_sanitize("thread"))) static int read_real_clock(clockid_t clock, struct timespec *now) {
  if (LIKELY(atomic_load_explicit(&next_of_clock_gettime.address, memory_order_relaxed)))
    return NEXT(clock_gettime)(clock, now);
  long result = TRUSTED(clock_gettime, clock, (long)now);
  if (result < 0)
    errno = (int)-result;
  return result < 0 ? -1 : 0;
}

static int read_any_clock(clockid_t clock, struct timespec *now) {
  if (!is_simulating())
    return read_real_clock(clock, now);
  *now = to_timespec(tb__simulation->clock(clock));
  return 0;
}

static int64_t read_clock(tb_io *io) {
  return read_any_clock(*(const clockid_t *)io->input, io->output);
}

static const tb_syscall clock_call = SELF_SIMULATING("clock_gettime", read_clock, NATURE_CLOCK);

/* The clock of a thread or a process has its id in the high bits, and a thread's differs in replay. */
static int64_t read_own_clock(tb_io *io) {
  return read_any_clock(*(const clockid_t *)io->context, io->output);
}

int interposed_clock_gettime(clockid_t clock, struct timespec *now) {
  static const tb_syscall own_clock_call = SELF_SIMULATING("clock_gettime", read_own_clock, NATURE_CLOCK);
  const void *caller = __builtin_return_address(0);
  if (UNLIKELY(learning))
    passes_on = caller;
  if (is_in_allocator(caller) && caller != passes_on) {
    UNWATCHED;
    return read_real_clock(clock, now);
  }
  if (!tb__watch.on)
    return read_any_clock(clock, now);
  tb_io io = {&clock, &clock, clock < 0 ? 0 : sizeof clock, now, sizeof *now};
  return (int)(clock < 0 ? tb__library_call(&own_clock_call, &io) : call(&clock_call, &io));
}

void tb__clocks_prepare(void) {
  __typeof__(&clock_gettime) first = (__typeof__(&clock_gettime))dlsym(RTLD_DEFAULT, "clock_gettime");
  learning = true;
  first(CLOCK_MONOTONIC, &(struct timespec){0});
  learning = false;
}

INTERPOSED(int, timespec_get, struct timespec *now, int base) {
  return base == TIME_UTC ? interposed_clock_gettime(CLOCK_REALTIME, now) == 0 ? base : 0
                          : NEXT(timespec_get)(now, base);
}

static int64_t read_microseconds(tb_io *io) {
  (void)io;
  return tb__clock(CLOCK_REALTIME) / 1000;
}

INTERPOSED(int, gettimeofday, struct timeval *now, struct timezone *zone) {
  static const tb_syscall syscall = SELF_SIMULATING("gettimeofday", read_microseconds, NATURE_CLOCK);
  int64_t microseconds = call(&syscall, &(tb_io){0});
  if (now)
    *now = (struct timeval){microseconds / 1000000, microseconds % 1000000};
  if (zone)
    *zone = (struct timezone){0};
  return 0;
}

static int64_t read_seconds(tb_io *io) {
  (void)io;
  return tb__clock(CLOCK_REALTIME_COARSE) / SECOND;
}

INTERPOSED(time_t, time, time_t *also) {
  static const tb_syscall syscall = SELF_SIMULATING("time", read_seconds, NATURE_CLOCK);
  time_t now = call(&syscall, &(tb_io){0});
  return also ? *also = now : now;
}

INTERPOSED(long, random, void);

static int64_t draw(tb_io *io) {
  (void)io;
  return is_simulating() ? (int64_t)(tb__simulation->draw() & RAND_MAX) : NEXT(random)();
}

long interposed_random(void) {
  static const tb_syscall syscall = SELF_SIMULATING("random", draw, NATURE_RANDOM);
  return call(&syscall, &(tb_io){0});
}

/* In glibc, the two share one generator. */
INTERPOSED(int, rand, void) {
  static const tb_syscall syscall = SELF_SIMULATING("rand", draw, NATURE_RANDOM);
  return (int)call(&syscall, &(tb_io){0});
}

/* All actors draw from one generator here too, which has no lock. */
#define DRAWN(type, name, pretended)                                                      \
  INTERPOSED(type, name, void);                                                           \
  static int64_t draw_##name(tb_io *io) {                                                 \
    uint64_t bits = is_simulating() ? tb__simulation->draw() : 0;                         \
    *(type *)io->output = is_simulating() ? (pretended) : NEXT(name)();                   \
    return 0;                                                                             \
  }                                                                                       \
  type interposed_##name(void) {                                                          \
    static const tb_syscall syscall = SELF_SIMULATING(#name, draw_##name, NATURE_RANDOM); \
    type value;                                                                           \
    tb__library_call(&syscall, &(tb_io){.output = &value, .output_size = sizeof value});  \
    return value;                                                                         \
  }

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a type */
DRAWN(long, lrand48, (long)(bits >> 33))
DRAWN(long, mrand48, (long)(int32_t)bits)
DRAWN(double, drand48, (double)(bits >> 16) / 0x1p48)
/* NOLINTEND(bugprone-macro-parentheses) */

static int64_t read_random(tb_io *io) {
  if (is_simulating()) {
    tb__simulated_random(io->output, io->output_size);
    return (int64_t)io->output_size;
  }
  long got = syscall(SYS_getrandom, io->output, io->output_size, ((const uint64_t *)io->input)[1]);
  io->output_size = got < 0 ? 0 : (size_t)got;
  return got;
}

static const tb_syscall random_call = SELF_SIMULATING("getrandom", read_random, NATURE_RANDOM);

INTERPOSED(ssize_t, getrandom, void *bytes, size_t size, unsigned flags) {
  uint64_t input[] = {size, flags};
  return call(&random_call, &(tb_io){.input = input, .input_size = sizeof input, .output = bytes, .output_size = size});
}

ssize_t tb__draw_for_c_library(void *bytes, size_t size, unsigned flags) {
  uint64_t input[] = {size, flags};
  return tb__library_call(&random_call, &(tb_io){NULL, input, sizeof input, bytes, size});
}

int tb__read_clock_for_c_library(clockid_t clock, struct timespec *now) {
  return (int)tb__library_call(&clock_call, &(tb_io){NULL, &clock, sizeof clock, now, sizeof *now});
}

void tb__draw_nothing(void) {
  NEXT(getrandom)(&(char){0}, 0, 0);
}

static int64_t read_pid(tb_io *io) {
  (void)io;
  return TRUSTED(getpid, 0);
}

/* Libraries compare it with the last, to notice a fork. So a free run gets the recorded one. Orders nothing. */
static _Atomic pid_t last_pid;

static int64_t repeat_pid(tb_io *io) {
  return last_pid ? last_pid : read_pid(io);
}

INTERPOSED(pid_t, getpid, void) {
  static const tb_syscall syscall = {.name = "getpid", .perform = read_pid, .simulate = repeat_pid};
  UNLESS_WATCHED((pid_t)read_pid(NULL));
  pid_t pid = (pid_t)call(&syscall, &(tb_io){0});
  if (pid != atomic_load_explicit(&last_pid, memory_order_relaxed))
    atomic_store_explicit(&last_pid, pid, memory_order_relaxed);
  return pid;
}

INTERPOSED(int, sched_getcpu, void);

static int64_t read_core(tb_io *io) {
  (void)io;
  return NEXT(sched_getcpu)();
}

/* The C library reads it from memory that the kernel keeps up to date. */
int interposed_sched_getcpu(void) {
  static const tb_syscall syscall = SELF_SIMULATING("sched_getcpu", read_core, NATURE_HARMLESS);
  UNLESS_WATCHED(NEXT(sched_getcpu)());
  return (int)tb__library_call(&syscall, &(tb_io){0});
}

static char *look_up(const char *name) {
  size_t length = strlen(name);
  for (char **entry = environ; length && entry && *entry; entry++)
    if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
      return *entry + length + 1;
  return NULL;
}

static int64_t read_variable(tb_io *io) {
  const char *value = look_up(io->input);
  io->blob = value ? tb_blob_copy(value, strlen(value)) : NULL;
  return 0;
}

/* getenv's result lasts, so a recorded value that the environment no longer has is kept for good, once. */
static char *lasting(const char *value) {
  static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  static char **kept;
  static size_t count;
  UNWATCHED;
  pthread_mutex_lock(&lock);
  size_t at = 0;
  while (at < count && strcmp(kept[at], value) != 0)
    at++;
  if (at == count)
    *APPEND(kept, count) = tb__format("%s", value);
  char *copy = kept[at];
  pthread_mutex_unlock(&lock);
  return copy;
}

INTERPOSED(char *, getenv, const char *name) {
  static const tb_syscall syscall = SELF_SIMULATING("getenv", read_variable, NATURE_PLAIN);
  if (!tb__watch.on || !tb__worker || !tb__worker->actor || CALLER_IS_ALLOCATOR())
    return look_up(name);
  tb_io io = {.input = name, .input_size = strlen(name) + 1};
  call(&syscall, &io);
  if (!io.blob)
    return NULL;
  char *present = look_up(name);
  return present && strcmp(present, tb_blob_data(io.blob)) == 0 ? present : lasting(tb_blob_data(io.blob));
}
