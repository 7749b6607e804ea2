#include "snapshot/clone.h"

#include "snapshot/unbind.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>

#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOCK_PATIENCE_SECONDS 2
#define HELPER_STACK_BYTES ((size_t)256 << 10) /* fork handlers run on it */

/* NOLINTNEXTLINE(bugprone-reserved-identifier): glibc's own name */
extern FILE *_IO_iter_begin(void); /* the first of all open streams */

static void need(bool worked) {
  if (!worked)
    _exit(errno ? errno : 1);
}

/* First of all, since a connection that the program closes stays open for as long as the clone has it too. */
static void drop_descriptors(void) {
  need(close_range(0, ~0U, 0) == 0);
  need(open("/dev/null", O_RDWR) == STDIN_FILENO);
  need(dup2(STDIN_FILENO, STDOUT_FILENO) >= 0 && dup2(STDIN_FILENO, STDERR_FILENO) >= 0);
  need(chdir("/") == 0);
}

/* Their bytes are the program's to write. A replay that flushed them would show output of earlier turns. */
static void drop_stdio_buffers(void) {
  for (FILE *stream = _IO_iter_begin(); stream; stream = stream->_chain)
    if (__fwriting(stream) && fileno_unlocked(stream) >= 0)
      __fpurge(stream);
}

/* fork frees the locks of malloc and stdio, but not the one that localtime and its kin take. If another thread held
 * that, a replay would wait for it for ever; so such a clone dies here, and this snapshot is left out. */
static void check_time_zone_lock(void) {
  struct sigaction programs;
  sigset_t wake;
  sigemptyset(&wake);
  sigaddset(&wake, SIGALRM);
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = SIG_DFL}, &programs);
  alarm(LOCK_PATIENCE_SECONDS);
  sigprocmask(SIG_UNBLOCK, &wake, NULL);
  gmtime_r(&(time_t){0}, &(struct tm){0});
  sigprocmask(SIG_BLOCK, &wake, NULL);
  alarm(0);
  sigaction(SIGALRM, &programs, NULL);
}

static void join_guardian(pid_t helper, pid_t guardian) {
  while (getppid() == helper)
    tb__sleep(MILLISECOND / 10);
  need(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == guardian);
}

/* Every signal is blocked. Those that came for the program's process group, before the clone left it, are dropped. */
static int wait_for_restore(void) {
  sigset_t all;
  siginfo_t signal;
  sigfillset(&all);
  while (sigwaitinfo(&all, &signal) != CLONE_WAKE_SIGNAL || signal.si_code != SI_QUEUE || signal.si_pid != 1)
    continue;
  AUTO_CLOSE int waker = (int)syscall(SYS_pidfd_open, signal.si_pid, 0);
  int controller = (int)syscall(SYS_pidfd_getfd, waker, signal.si_value.sival_int, 0);
  need(controller >= 0);
  return controller;
}

static int be_clone(pid_t helper, pid_t guardian) {
  char name[16] = "";
  drop_descriptors();
  need(setsid() >= 0);
  drop_stdio_buffers();
  need(tb__unbind_memory());
  check_time_zone_lock();
  need(unshare(CLONE_NEWUSER) == 0); /* in which CRIU needs no privilege */
  need(tb__unbind_program());
  prctl(PR_SET_DUMPABLE, 1); /* a program that has dropped its privileges is not */
  join_guardian(helper, guardian);
  prctl(PR_GET_NAME, name);
  prctl(PR_SET_NAME, CLONE_READY_NAME);
  int controller = wait_for_restore();
  prctl(PR_SET_NAME, name);
  return controller;
}

struct forking {
  jmp_buf in_clone;
  struct clone clone;
};

/* The helper shares the program's memory, as after vfork, so glibc's fork takes the real locks of malloc and stdio, and
 * the page tables are copied only once. It ends at once, without a signal, and leaves the clone to the guardian. */
static int help(void *argument) {
  struct forking *forking = argument;
  forking->clone.helper = getpid();
  pid_t pid = fork();
  if (pid == 0)
    _longjmp(forking->in_clone, 1);
  forking->clone.pid = pid < 0 ? -errno : pid;
  return 0;
}

static __attribute__((noinline)) void fork_through_helper(struct forking *forking) {
  _Alignas(16) char stack[HELPER_STACK_BYTES];
  if (clone(help, stack + sizeof stack, CLONE_VM | CLONE_VFORK | CLONE_FILES, forking) < 0)
    forking->clone.pid = -errno;
}

struct clone tb__clone(pid_t guardian) {
  static struct forking forking; /* not on the stack, where longjmp would leave it undefined */
  sigset_t all, usual;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &usual);
  forking.clone = (struct clone){.pid = -ECHILD, .controller = -1};
  if (_setjmp(forking.in_clone))
    forking.clone.controller = be_clone(forking.clone.helper, guardian);
  else
    fork_through_helper(&forking);
  pthread_sigmask(SIG_SETMASK, &usual, NULL);
  return forking.clone;
}

void tb__clone_hand_over(const struct clone *clone) {
  if (clone->helper)
    TEMP_FAILURE_RETRY(waitpid(clone->helper, NULL, (int)__WCLONE));
}
