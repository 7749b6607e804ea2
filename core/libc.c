#include "core/libc.h"

#include "core/pretence.h"
#include "core/runtime.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <signal.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

/* The C library names these functions' parameters with reserved identifiers. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

typedef int clock_function(clockid_t, struct timespec *);
typedef long random_function(void);
typedef int mask_function(int, const sigset_t *, sigset_t *);

/* Another library's constructor may call a stand-in before tb__libc_prepare. Every thread finds the same address. */
static void *next_function(_Atomic(void *) *cache, const char *name) {
  void *function = atomic_load_explicit(cache, memory_order_relaxed);
  if (UNLIKELY(!function)) {
    if (!(function = dlsym(RTLD_NEXT, name)))
      tb__fatal("cannot find the C library's %s; link the C library dynamically", name);
    atomic_store_explicit(cache, function, memory_order_relaxed);
  }
  return function;
}

static clock_function *real_clock(void) {
  static _Atomic(void *) cache;
  return (clock_function *)next_function(&cache, "clock_gettime");
}

static random_function *real_random(void) {
  static _Atomic(void *) cache;
  return (random_function *)next_function(&cache, "random");
}

static mask_function *real_mask(void) {
  static _Atomic(void *) cache;
  return (mask_function *)next_function(&cache, "pthread_sigmask");
}

/* An allocator such as jemalloc reads the clock when it likes, which is no part of a turn. A sanitizer's library does
 * that too, but also passes on the program's own calls, always from one place. Set once, before main. */
static struct {
  uintptr_t start, size; /* of the code of the library that has malloc */
  const void *passes_on;
} allocator;
static _Thread_local bool learning __attribute__((tls_model("initial-exec")));

static int find_allocator(struct dl_phdr_info *object, size_t size, void *function) {
  (void)size;
  for (int i = 0; *object->dlpi_name && i < object->dlpi_phnum; i++) {
    const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
    uintptr_t start = object->dlpi_addr + segment->p_vaddr;
    if (segment->p_type == PT_LOAD && (uintptr_t)function - start < segment->p_memsz) {
      allocator.start = start;
      allocator.size = segment->p_memsz;
    }
  }
  return 0;
}

static bool is_allocators_own(const void *caller) {
  return (uintptr_t)caller - allocator.start < allocator.size && caller != allocator.passes_on;
}

void tb__libc_prepare(void) {
  real_mask();
  real_clock();
  real_random();
  dl_iterate_phdr(find_allocator, dlsym(RTLD_DEFAULT, "malloc"));
  clock_function *first = (clock_function *)dlsym(RTLD_DEFAULT, "clock_gettime");
  learning = true;
  first(CLOCK_MONOTONIC, &(struct timespec){0});
  learning = false;
}

/* Not inside `perform`, which is recorded as a whole, and not in a plain run. */
static bool is_watched(void) {
  const struct worker *worker = tb__worker;
  return worker && worker->actor && worker->seam;
}

/* As in the C library, errno changes only on failure. */
static int64_t call(const tb_syscall *syscall, tb_io *io) {
  if (!is_watched())
    return syscall->perform(io);
  int error = errno;
  int64_t value = tb_call(syscall, io);
  if (value >= 0)
    errno = error;
  return value;
}

/* Only the thread that runs turns can be inside a `simulate`. */
static bool is_pretending(void) {
  return UNLIKELY(tb__pretence) && tb__worker;
}

static int read_any_clock(clockid_t clock, struct timespec *now) {
  if (!is_pretending())
    return real_clock()(clock, now);
  *now = to_timespec(tb__pretence->clock(clock));
  return 0;
}

static int64_t read_clock(tb_io *io) {
  return read_any_clock(*(const clockid_t *)io->input, io->output);
}

TB_API int clock_gettime(clockid_t clock, struct timespec *now) {
  static const tb_syscall syscall = SELF_SIMULATING("clock_gettime", read_clock, NATURE_CLOCK);
  if (UNLIKELY(learning))
    allocator.passes_on = __builtin_return_address(0);
  if (is_allocators_own(__builtin_return_address(0)))
    return real_clock()(clock, now);
  if (!is_watched())
    return read_any_clock(clock, now);
  return (int)call(&syscall,
                   &(tb_io){.input = &clock, .input_size = sizeof clock, .output = now, .output_size = sizeof *now});
}

TB_API int timespec_get(struct timespec *now, int base) {
  return base == TIME_UTC && clock_gettime(CLOCK_REALTIME, now) == 0 ? base : 0;
}

static int64_t read_microseconds(tb_io *io) {
  (void)io;
  return tb__clock(CLOCK_REALTIME) / 1000;
}

/* The header says that `now` is never NULL, but the C library's own takes that. */
static int get_time_of_day(struct timeval *now, void *zone) {
  static const tb_syscall syscall = SELF_SIMULATING("gettimeofday", read_microseconds, NATURE_CLOCK);
  int64_t microseconds = call(&syscall, &(tb_io){0});
  if (now)
    *now = (struct timeval){microseconds / 1000000, microseconds % 1000000};
  if (zone)
    *(struct timezone *)zone = (struct timezone){0};
  return 0;
}
TB_API int gettimeofday(struct timeval *now, void *zone) __attribute__((alias("get_time_of_day")));

static int64_t read_seconds(tb_io *io) {
  (void)io;
  return tb__clock(CLOCK_REALTIME_COARSE) / SECOND;
}

TB_API time_t time(time_t *also) {
  static const tb_syscall syscall = SELF_SIMULATING("time", read_seconds, NATURE_CLOCK);
  time_t now = call(&syscall, &(tb_io){0});
  return also ? *also = now : now;
}

static int64_t draw(tb_io *io) {
  (void)io;
  return is_pretending() ? (int64_t)(tb__pretence->draw() & RAND_MAX) : real_random()();
}

TB_API long random(void) {
  static const tb_syscall syscall = SELF_SIMULATING("random", draw, NATURE_RANDOM);
  return call(&syscall, &(tb_io){0});
}

/* In glibc, the two share one generator. */
TB_API int rand(void) {
  static const tb_syscall syscall = SELF_SIMULATING("rand", draw, NATURE_RANDOM);
  return (int)call(&syscall, &(tb_io){0});
}

static int64_t read_random(tb_io *io) {
  if (is_pretending()) {
    tb__pretend_random(io->output, io->output_size);
    return (int64_t)io->output_size;
  }
  long got = syscall(SYS_getrandom, io->output, io->output_size, ((const uint64_t *)io->input)[1]);
  io->output_size = got < 0 ? 0 : (size_t)got;
  return got;
}

TB_API ssize_t getrandom(void *bytes, size_t size, unsigned flags) {
  static const tb_syscall syscall = SELF_SIMULATING("getrandom", read_random, NATURE_RANDOM);
  uint64_t input[] = {size, flags};
  return call(&syscall, &(tb_io){.input = input, .input_size = sizeof input, .output = bytes, .output_size = size});
}

static int64_t read_pid(tb_io *io) {
  (void)io;
  return syscall(SYS_getpid);
}

TB_API pid_t getpid(void) {
  static const tb_syscall syscall = {.name = "getpid", .perform = read_pid};
  return (pid_t)call(&syscall, &(tb_io){0});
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

TB_API char *getenv(const char *name) {
  static const tb_syscall syscall = SELF_SIMULATING("getenv", read_variable, NATURE_PLAIN);
  if (!is_watched())
    return look_up(name);
  tb_io io = {.input = name, .input_size = strlen(name) + 1};
  call(&syscall, &io);
  if (!io.blob)
    return NULL;
  char *present = look_up(name);
  return present && strcmp(present, tb_blob_data(io.blob)) == 0 ? present : lasting(tb_blob_data(io.blob));
}

static _Atomic int unblockable; /* orders nothing */

void tb__libc_keep_unblocked(int number) {
  atomic_store(&unblockable, number);
}

TB_API int pthread_sigmask(int how, const sigset_t *set, sigset_t *before) {
  sigset_t rest;
  if (set && how != SIG_UNBLOCK && atomic_load(&unblockable)) {
    rest = *set;
    sigdelset(&rest, atomic_load(&unblockable));
    set = &rest;
  }
  return real_mask()(how, set, before);
}

TB_API int sigprocmask(int how, const sigset_t *set, sigset_t *before) {
  int error = pthread_sigmask(how, set, before);
  if (error)
    errno = error;
  return error ? -1 : 0;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
