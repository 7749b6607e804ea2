#include "tracer/program/blame.h"

#include "core/actor/actor.h"
#include "core/outside/own_calls.h"
#include "tracer/program/claim.h"
#include "tracer/program/connection.h"
#include "tracer/program/worker_log.h"

#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct sigaction programs_actions[NSIG];

static void blame(const struct worker *worker, enum blame kind) {
  struct buffers *buffers = tb__tracing.buffers;
  if (!buffers)
    return;
  struct worker_buffer *buffer = &buffers->per_worker[worker->index];
  uint64_t turn = worker_turns(worker);
  if (buffer->blame && buffer->blamed_turn == turn)
    return; /* a failed check goes on to abort */
  buffer->blame = kind;
  buffer->blamed_turn = turn;
  buffer->blame_order = atomic_fetch_add(&buffers->blames, 1);
  if (!tb__tracing_in_turn(worker))
    return;
  memccpy(buffer->blamed_actor, actor_name(actor_at(worker->envelope->slot)), 0, BLAMED_NAME_BYTES - 1);
  memccpy(buffer->blamed_message, worker->envelope->message->name, 0, BLAMED_NAME_BYTES - 1);
}

static void blame_this_turn(void) {
  const struct worker *worker = tb__worker;
  if (worker && !worker->serial)
    blame(worker, worker->performer ? BLAME_CALL : BLAME_TURN);
}

void tb__blame_turn(const struct worker *worker) {
  blame(worker, BLAME_TURN);
}

void tb__blame_check(struct worker *worker) {
  blame(worker, BLAME_CHECK);
}

/* Then does what would have been done without it. A fault happens anew on return; any other signal is raised anew. */
static void on_fatal_signal(int number, siginfo_t *info, void *context) {
  const struct sigaction *action = &programs_actions[number];
  bool fault = info->si_code > 0;
  if (fault || info->si_pid == OWN_CALL(getpid, 0))
    blame_this_turn();
  if (action->sa_handler == SIG_DFL) {
    UNWATCHED;
    if (tb__tracing.buffers)
      tb__tracing.buffers->recorded_status = number + 1;
    sigaction(number, action, NULL);
    if (!fault || number == SIGTRAP)
      raise(number);
  } else if (action->sa_flags & SA_SIGINFO) {
    action->sa_sigaction(number, info, context);
  } else {
    action->sa_handler(number);
  }
}

static void on_exit_called(int code, void *unused) {
  (void)unused;
  blame_this_turn();
  if (!is_replaying())
    tb__tracing_exits(code, false);
}

void tb__blame_watch(void) {
  static const int fatal[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};
  for (size_t i = 0; i < COUNT(fatal); i++) {
    struct sigaction *programs = &programs_actions[fatal[i]];
    if (sigaction(fatal[i], NULL, programs) != 0 || programs->sa_handler == SIG_IGN)
      continue;
    struct sigaction ours = *programs;
    ours.sa_sigaction = on_fatal_signal;
    ours.sa_flags |= SA_SIGINFO | (programs->sa_handler == SIG_DFL ? SA_ONSTACK : 0);
    sigaction(fatal[i], &ours, NULL);
  }
  on_exit(on_exit_called, NULL);
}
