#include "snapshot/program/clone.h"

#include "core/libc/libc.h"
#include "core/memory/shadow.h"
#include "snapshot/program/offer.h"
#include "snapshot/program/unbind.h"
#include "tracer/format/files.h"
#include "tracer/program/tracing.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define HELPER_STACK_BYTES ((size_t)64 << 10)
#define DECOY_ADDRESS 0x100000 /* above any vm.mmap_min_addr in use, and below any program */

/* How control has come back to tb__clone. */
enum {
  FORKED = 1,
  LOADED
};

struct forking {
  jmp_buf in_clone;
  struct clone clone;
  struct clone_order order;
  char name[16];
  struct rlimit stack_limit;
  void *decoy;
};

static void need(bool worked) {
  if (!worked)
    _exit(errno ? errno : 1);
}

/* First of all, since a connection that the program closes stays open for as long as the clone has it too. */
static void drop_descriptors(const struct clone_order *order) {
  tb__close_all_but((int[]){order->socket, order->digest.buffers_fd}, 2);
  need(open("/dev/null", O_RDWR) == STDIN_FILENO);
  need(dup2(STDIN_FILENO, STDOUT_FILENO) >= 0 && dup2(STDIN_FILENO, STDERR_FILENO) >= 0);
  need(chdir("/") == 0);
}

/* A replay that flushed them would show output of earlier turns. */
static void drop_output_buffers(void) {
  __fpurge(stdout);
  __fpurge(stderr);
}

static bool join_new_parent(pid_t helper, pid_t new_parent) {
  while (getppid() == helper)
    tb__sleep(MILLISECOND / 10);
  return prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == new_parent;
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

/* CRIU patches the lowest code in a process, to have it make calls. It does so once more after it has handed that page
 * to a pipe, from which the recorder may read it only then. So the lowest code is a page that no one needs. */
static void *map_decoy(void) {
  return mmap(to_pointer(DECOY_ADDRESS), PAGE_BYTES, PROT_READ | PROT_EXEC,
              MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
}

/* Returns only once CRIU has restored it. The loader comes back by way of the resume point instead. */
static int be_clone(struct forking *forking) {
  const struct clone_order *order = &forking->order;
  bool is_dumped = order->purpose != CLONE_FOR_DIGEST;
  drop_descriptors(order);
  int line = is_dumped && order->socket >= 0 ? tb__offer_line(order->socket) : -1;
  tb__close_at(&forking->order.socket);
  tb__tracing.buffers = NULL; /* no fork has them */
  tb__libc_after_clone();
  need(setsid() >= 0);
  if (order->purpose != CLONE_AT_START && !tb__runtime.is_guest)
    drop_output_buffers();
  prctl(PR_SET_DUMPABLE, 1); /* a program that has dropped its privileges is not, and may not read its own /proc */
  need(tb__unbind_memory());
  tb__digest_in_clone(&order->digest);
  tb__buffers_detach(0);
  if (!is_dumped)
    _exit(0);
  if (order->for_criu) {
    need(unshare(CLONE_NEWUSER) == 0); /* in which CRIU needs no privilege */
    need(tb__unbind_program());
    forking->decoy = map_decoy();
    prctl(PR_SET_DUMPABLE, 1);
  }
  need(join_new_parent(forking->clone.helper, order->new_parent) || !order->for_criu);
  getrlimit(RLIMIT_STACK, &forking->stack_limit);
  prctl(PR_GET_NAME, forking->name);
  const struct resume_point *point = line >= 0 ? tb__resume_prepare(&forking->in_clone, LOADED) : NULL;
  need(tb__shadow_shrink()); /* nothing may allocate from here on */
  prctl(PR_SET_NAME, CLONE_READY_NAME);
  if (line >= 0 && !tb__offer_memory(line, point))
    _exit(0);
  tb__close_at(&line);
  return wait_for_restore();
}

/* The helper shares the program's memory, as after vfork, so the page tables are copied only once. It ends at once,
 * without a signal, and leaves the clone to its new parent. */
static int help(void *argument) {
  struct forking *forking = argument;
  forking->clone.helper = getpid();
  pid_t pid = _Fork();
  if (pid == 0)
    _longjmp(forking->in_clone, FORKED);
  forking->clone.pid = pid < 0 ? -errno : pid;
  return 0;
}

static __attribute__((noinline)) void fork_through_helper(struct forking *forking) {
  _Alignas(16) char stack[HELPER_STACK_BYTES];
  if (clone(help, stack + sizeof stack, CLONE_VM | CLONE_VFORK | CLONE_FILES, forking) < 0)
    forking->clone.pid = -errno;
}

struct clone tb__clone(struct clone_order order) {
  static struct forking forking; /* not on the stack, where longjmp would leave it undefined */
  sigset_t all, usual;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &usual);
  forking = (struct forking){.clone = {.pid = -ECHILD, .controller = -1}, order, .decoy = MAP_FAILED};
  switch (_setjmp(forking.in_clone)) {
  case FORKED:
    forking.clone.controller = be_clone(&forking);
    break;
  case LOADED:
    forking.clone.controller = tb__resume_finish();
    break;
  default:
    fork_through_helper(&forking);
  }
  if (forking.clone.controller >= 0) {
    prctl(PR_SET_NAME, forking.name);
    if (forking.decoy != MAP_FAILED)
      munmap(forking.decoy, PAGE_BYTES);
    tb__use_stack_limit(forking.stack_limit.rlim_cur);
    need(tb__shadow_regrow());
  }
  pthread_sigmask(SIG_SETMASK, &usual, NULL);
  return forking.clone;
}

void tb__clone_hand_over(const struct clone *clone) {
  if (clone->helper)
    TEMP_FAILURE_RETRY(waitpid(clone->helper, NULL, (int)__WCLONE));
}
