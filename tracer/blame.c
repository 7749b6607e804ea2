#include "tracer/blame.h"

#include "tracer/tracing.h"

#include <signal.h>
#include <unistd.h>

#define HANDLER_STACK_BYTES ((size_t)64 << 10)

static char *handler_stacks;

static void blame(const struct worker *worker, enum blame kind) {
  uint32_t none = 0;
  if (tb__tracing.buffers)
    atomic_compare_exchange_strong(&tb__tracing.buffers->blame, &none, worker->index << 8 | kind);
}

static void blame_this_turn(void) {
  const struct worker *worker = tb__worker;
  if (worker && !worker->serial)
    blame(worker, worker->performing ? BLAME_CALL : BLAME_TURN);
}

void tb__blame_check(struct worker *worker) {
  blame(worker, BLAME_CHECK);
}

/* The signal's action is the default again by now. A fault happens anew on return; any other signal is raised anew. */
static void on_fatal_signal(int number, siginfo_t *info, void *context) {
  (void)context;
  bool fault = info->si_code > 0;
  if (fault || info->si_pid == getpid())
    blame_this_turn();
  if (!fault || number == SIGTRAP)
    raise(number);
}

void tb__blame_watch(void) {
  static const int fatal[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};
  struct sigaction action = {.sa_sigaction = on_fatal_signal,
                             .sa_flags = (int)(SA_SIGINFO | SA_ONSTACK | SA_RESETHAND)};
  for (size_t i = 0; i < COUNT(fatal); i++) {
    struct sigaction present;
    if (sigaction(fatal[i], NULL, &present) == 0 && present.sa_handler == SIG_DFL)
      sigaction(fatal[i], &action, NULL);
  }
  handler_stacks = tb__allocate(tb__runtime.worker_count * HANDLER_STACK_BYTES);
  atexit(blame_this_turn);
}

void tb__blame_prepare_thread(struct worker *worker) {
  static _Thread_local bool prepared;
  stack_t present;
  if (!prepared && sigaltstack(NULL, &present) == 0 && present.ss_flags & SS_DISABLE)
    sigaltstack(
        &(stack_t){.ss_sp = handler_stacks + worker->index * HANDLER_STACK_BYTES, .ss_size = HANDLER_STACK_BYTES},
        NULL);
  prepared = true;
}
