/* Switches the one thread of a replay to a worker's stack, thread-local variables, signal mask and rounding, and back.
 */
#ifndef REPLAY_STATE_THREAD_CONTEXT_H
#define REPLAY_STATE_THREAD_CONTEXT_H

#include "core/run/turn.h"
#include "replay/state/state.h"

#include <errno.h>

/* The thread keeps a replay thread's variables between its turns, since the next is often the same replay thread's. */
extern struct thread_context {
  struct replay_thread *thread; /* NULL: its own */
  int *error;                   /* that one's errno */
  bool needs_care;              /* each turn must go the slow way */
} tb__thread_context __attribute__((visibility("hidden")));

void tb__thread_context_open(struct serial *serial);
void tb__thread_context_leave(void);

/* At the end of the run: runs each worker's thread-local destructors, as its thread did when it ended. */
void tb__thread_context_close(struct serial *serial);

bool tb__start_in_context(struct replay_thread *thread, struct actor *actor, struct envelope *envelope);

/* Whether the next of these will do for it. */
static inline bool is_in_context(const struct replay_thread *thread) {
  return tb__thread_context.thread == thread && !tb__thread_context.needs_care;
}

/* These three return true if the turn has ended, and false if it is suspended. The function gets the worker, and the
 * two arguments. */
static inline bool call_in_context(struct replay_thread *thread, void (*function)(void), void *second, void *third) {
  *tb__thread_context.error = thread->error;
  bool ended =
      tb__coroutine_start(thread->worker, second, third, function, &thread->coroutine, thread->worker->stack.high);
  thread->error = *tb__thread_context.error;
  return ended;
}

static inline bool run_in_context(struct replay_thread *thread, struct actor *actor, struct envelope *envelope) {
  return LIKELY(is_in_context(thread)) ? call_in_context(thread, (void (*)(void))tb__turn_run, actor, envelope)
                                       : tb__start_in_context(thread, actor, envelope);
}

bool tb__resume_context(struct replay_thread *thread);

/* Whenever either has returned false. */
void tb__keep_handler_frames(struct replay_thread *thread);

/* In the turn. */
void tb__suspend_context(struct replay_thread *thread);

#endif
