#include "replay/seal/guard.h"

#include "core/outside/own_calls.h"
#include "core/outside/watch.h"
#include "core/sched/worker.h"
#include "replay/seal/fork.h"
#include "replay/seal/seal.h"

#include <setjmp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define STUCK_MAX 64
#define STUCK_TRIES 3

enum trouble {
  TROUBLE_CRASH = 1,
  TROUBLE_EXIT,
  TROUBLE_LOOP,
  TROUBLE_GIVEN_UP,
};

static const int fatal_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};

static struct {
  struct status_page *status_page;
  void (*crashed)(int wait_status);
  struct sigaction programs[NSIG];
  sigjmp_buf escape;
  volatile sig_atomic_t looking;
  uint64_t looks;
  const void *stuck[STUCK_MAX];
  size_t stuck_count;
} guard;

bool tb__guard_passes_on(int number) {
  return guard.programs[number].sa_handler != SIG_DFL && guard.programs[number].sa_handler != SIG_IGN;
}

/* A program may handle a fault of its turns, and go on. */
static void on_signal(int number, siginfo_t *info, void *context) {
  const struct sigaction *programs = &guard.programs[number];
  if (guard.looking)
    siglongjmp(guard.escape, number == LOOK_SIGNAL ? TROUBLE_LOOP : TROUBLE_CRASH);
  if (number == LOOK_SIGNAL)
    return;
  if (guard.crashed) {
    UNWATCHED;
    guard.crashed(number);
  }
  if (!tb__guard_passes_on(number)) {
    UNWATCHED;
    sigaction(number, programs, NULL);
    raise(number);
  } else if (programs->sa_flags & SA_SIGINFO) {
    programs->sa_sigaction(number, info, context);
  } else {
    programs->sa_handler(number);
  }
}

static void exiting(int code, void *unused) {
  (void)unused;
  UNWATCHED;
  if (guard.looking) {
    on_exit(exiting, NULL);
    siglongjmp(guard.escape, TROUBLE_EXIT);
  }
  if (guard.crashed)
    guard.crashed(W_EXITCODE(code & 0xff, 0));
}

static void catch_signal(int number) {
  struct sigaction ours = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER | SA_RESTART};
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  sigaction(number, &ours, &guard.programs[number]);
  pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

void tb__guard_install(struct status_page *status_page, void (*crashed)(int wait_status)) {
  bool installed = guard.status_page;
  guard.status_page = status_page;
  guard.crashed = crashed;
  guard.stuck_count = 0;
  if (installed || tb__runtime.is_guest) /* which has no hooks to guard, and whose handlers must stay */
    return;
  for (size_t i = 0; i < COUNT(fatal_signals); i++)
    catch_signal(fatal_signals[i]);
  catch_signal(LOOK_SIGNAL);
  on_exit(exiting, NULL);
}

static const char *end_look(int trouble) {
  static const char *const words[] = {[TROUBLE_CRASH] = "crashed",
                                      [TROUBLE_EXIT] = "called exit",
                                      [TROUBLE_LOOP] = "never returned",
                                      [TROUBLE_GIVEN_UP] = GIVEN_UP};
  guard.looking = false;
  atomic_store_explicit(&guard.status_page->look, 0, memory_order_relaxed);
  return words[trouble];
}

const char *tb__guarded(const void *hook, void (*look)(void *context), void *context) {
  for (size_t i = 0, times = 0; i < guard.stuck_count; i++)
    if (guard.stuck[i] == hook && ++times == STUCK_TRIES)
      return end_look(TROUBLE_GIVEN_UP);
  int trouble = sigsetjmp(guard.escape, 0);
  if (trouble == TROUBLE_LOOP && guard.stuck_count < STUCK_MAX)
    guard.stuck[guard.stuck_count++] = hook;
  if (trouble)
    return end_look(trouble);
  guard.looking = true;
  atomic_store_explicit(&guard.status_page->look, ++guard.looks, memory_order_relaxed);
  look(context);
  return end_look(0);
}

static void end_quietly(int wait_status) {
  (void)wait_status;
  _exit(0);
}

/* It sends no signal as it ends, so the program's SIGCHLD is left alone. */
void tb__look_in_fork(struct status_page *status_page, void (*look)(void *context), void *context, int64_t timeout) {
  pid_t child = tb__replay_fork(0);
  if (child == 0) {
    static struct status_page own;
    TRUSTED(prctl, PR_SET_PDEATHSIG, SIGKILL);
    for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
      dup2(tb__seal_nowhere(), fd);
    tb__guard_install(&own, end_quietly);
    look(context);
    _exit(0);
  }
  int64_t deadline = tb__clock(CLOCK_MONOTONIC) + timeout;
  for (unsigned round = 0; child > 0 && TRUSTED(wait4, child, 0, WNOHANG | __WCLONE) == 0; round++) {
    if (tb__clock(CLOCK_MONOTONIC) > deadline)
      TRUSTED(kill, child, SIGKILL); /* past the seal */
    status_page->progress++;
    tb__pause(round);
  }
}
