#include "replay/seal.h"

#include "core/libc.h"
#include "core/runtime.h"
#include "replay/filter.h"
#include "tracer/files.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TRACKED_FDS 1024
#define COPY_BYTES_MAX (1L << 30)

static int nowhere = -1;
static void (*report_call)(const char *call);

/* What a turn may do with a descriptor. Only the turns' thread touches these. */
enum use {
  USE_NONE,
  USE_READ,   /* a tolerated path */
  USE_OUTPUT, /* standard output or error, or a copy such as perror makes */
};
static enum use uses[TRACKED_FDS] = {[STDOUT_FILENO] = USE_OUTPUT, [STDERR_FILENO] = USE_OUTPUT};

/* The C library reads these behind a program's back: for local time, locales, iconv and malloc. Sanitizers read the
 * maps. */
static bool is_tolerated_path(long address) {
  static const char *const prefixes[] = {"/etc/localtime",
                                         "/usr/share/zoneinfo/",
                                         "/usr/lib/locale/",
                                         "/usr/share/locale/",
                                         "/proc/sys/vm/overcommit_memory",
                                         "/sys/devices/system/cpu/",
                                         "/sys/kernel/mm/transparent_hugepage/",
                                         "/proc/self/maps",
                                         "/etc/ld.so.cache"};
  const char *path = (const char *)address; /* NOLINT(performance-no-int-to-ptr) */
  for (size_t i = 0; path && i < COUNT(prefixes); i++)
    if (strncmp(path, prefixes[i], strlen(prefixes[i])) == 0)
      return true;
  return path && strstr(path, "/gconv/");
}

/* The flags of an open, or -1 for another call. */
static long open_flags(long number, const long *arguments) {
  return number == SYS_open ? arguments[1] : number == SYS_openat ? arguments[2] : number == SYS_creat ? O_CREAT : -1;
}

static bool opens_for_writing(long number, const long *arguments) {
  return open_flags(number, arguments) >= 0 && open_flags(number, arguments) & (O_ACCMODE | O_CREAT | O_TRUNC);
}

static bool is_signal(long number) {
  return number == SYS_kill || number == SYS_tkill || number == SYS_tgkill;
}

/* The filter knows only the first process's id, not a fork's. */
static bool signals_itself(long number, const long *arguments) {
  return is_signal(number) && (pid_t)arguments[0] == syscall(number == SYS_tkill ? SYS_gettid : SYS_getpid);
}

static bool is_harmless_in_turn(long number, const long *arguments) {
  int fd = (int)arguments[0];
  enum use use = fd >= 0 && fd < TRACKED_FDS ? uses[fd] : USE_NONE;
  switch (number) {
  case SYS_open:
  case SYS_stat:
    return is_tolerated_path(arguments[0]) && !opens_for_writing(number, arguments);
  case SYS_openat:
    return is_tolerated_path(arguments[1]) && !opens_for_writing(number, arguments);
  case SYS_newfstatat:
    return use != USE_NONE || is_tolerated_path(arguments[1]);
  case SYS_fstat: /* stdio asks these four of a stream */
  case SYS_ioctl:
  case SYS_lseek:
  case SYS_fcntl:
    return use != USE_NONE;
  case SYS_read:
  case SYS_pread64:
    return use == USE_READ;
  case SYS_write:
  case SYS_dup:
    return use == USE_OUTPUT;
  case SYS_close:
    return use != USE_NONE && fd > STDERR_FILENO;
  default:
    return signals_itself(number, arguments);
  }
}

static long make_in_turn(long number, const long *arguments) {
  if (!is_harmless_in_turn(number, arguments)) {
    char unknown[32];
    snprintf(unknown, sizeof unknown, "number %ld", number);
    tb__worker->actor = NULL; /* the report makes calls of its own */
    report_call(tb__syscall_name(number) ? tb__syscall_name(number) : unknown);
  }
  long result = tb__trusted_syscall(number, arguments);
  if ((number == SYS_dup || open_flags(number, arguments) >= 0) && result >= 0 && result < TRACKED_FDS)
    uses[result] = number == SYS_dup ? USE_OUTPUT : USE_READ;
  if (number == SYS_close)
    uses[(int)arguments[0]] = USE_NONE;
  return result;
}

/* A file that is opened to be read as well as written becomes a copy in memory; any other, /dev/null. */
static long open_stand_in(long number, const long *arguments) {
  bool reads = (open_flags(number, arguments) & (O_ACCMODE | O_TRUNC)) == O_RDWR;
  if (!reads)
    return tb__trusted_syscall(SYS_dup, (long[6]){nowhere});
  bool at = number == SYS_openat;
  long file =
      tb__trusted_syscall(SYS_openat, (long[6]){at ? arguments[0] : AT_FDCWD, arguments[at], O_RDONLY | O_NONBLOCK});
  if (file < 0 && !(open_flags(number, arguments) & O_CREAT))
    return file;
  long copy = tb__trusted_syscall(SYS_memfd_create, (long[6]){(long)"stand-in"});
  char bytes[4096];
  for (long offset = 0, size;
       offset < COPY_BYTES_MAX && (size = tb__read_at((int)file, bytes, sizeof bytes, offset)) > 0; offset += size)
    tb__trusted_syscall(SYS_pwrite64, (long[6]){copy, (long)bytes, size, offset});
  tb__trusted_syscall(SYS_close, (long[6]){file});
  return copy;
}

/* Whatever this passes on, the outer filter still judges. */
static long make_outside_turn(long number, const long *arguments) {
  if (number == SYS_socket || opens_for_writing(number, arguments))
    return open_stand_in(number, arguments);
  if (is_signal(number) && !signals_itself(number, arguments))
    return -EPERM;
  return tb__trusted_syscall(number, arguments);
}

static void on_trap(int signal, siginfo_t *info, void *context) {
  (void)signal;
  int error = errno;
  long arguments[6];
  tb__trapped_arguments(context, arguments);
  bool in_turn = report_call && tb__worker && tb__worker->actor;
  tb__trapped_return(context, (in_turn ? make_in_turn : make_outside_turn)(info->si_syscall, arguments));
  errno = error;
}

static void catch_traps(void) {
  sigset_t trap;
  sigemptyset(&trap);
  sigaddset(&trap, SIGSYS);
  struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | SA_NODEFER};
  sigaddset(&action.sa_mask, SIGABRT); /* a fork's abort is trapped, and would show these frames in its stack */
  sigaction(SIGSYS, &action, NULL);
  pthread_sigmask(SIG_UNBLOCK, &trap, NULL);
  tb__libc_keep_unblocked(SIGSYS); /* a trap kills a thread that has it blocked */
}

bool tb__seal_before_exec(void) {
  return tb__install_outer_filter(0);
}

static void insist(bool sealed) {
  if (!sealed)
    tb__fatal("cannot seal the replay, because the kernel refuses a seccomp filter: %m");
}

void tb__seal_process(void) {
  catch_traps();
  if (nowhere >= 0)
    return;
  nowhere = tb__move_aside(dup(STDIN_FILENO));
  insist(tb__install_outer_filter(getpid()));
}

int tb__seal_nowhere(void) {
  return nowhere;
}

/* What exit flushes and cleans up is not the turn's I/O. */
static void leave_turn(void) {
  if (tb__worker)
    tb__worker->actor = NULL;
}

void tb__seal_report_to(void (*report)(const char *call)) {
  report_call = report;
}

void tb__seal_turns(void (*report)(const char *call)) {
  atexit(leave_turn);
  report_call = report;
  catch_traps();
  insist(tb__install_inner_filter());
}
