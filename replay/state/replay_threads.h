/* A replay runs each turn as the worker that ran it: on that worker's stack, and with its thread-local variables. So
 * it has one replay thread for each worker.
 *
 * Those are coroutines on one real thread. A turn that must come after part of a later one is suspended until that
 * has run. */
#ifndef REPLAY_STATE_REPLAY_THREADS_H
#define REPLAY_STATE_REPLAY_THREADS_H

#include "replay/state/state.h"

/* From exec, its workers have no threads yet, and this gives them those for a moment. */
void tb__replay_threads_open(struct serial *serial, bool from_exec);

/* Begins the replay thread's turn. Returns once that has ended, or is suspended. */
void tb__replay_thread_begin(struct replay_thread *thread);
void tb__replay_thread_resume(struct replay_thread *thread);

/* The same as the first, for a turn that is not in the trace, which cannot be suspended. */
void tb__replay_thread_run_free(struct serial *serial, struct actor *actor, struct envelope *envelope);

/* Gives the thread its own variables back. */
void tb__replay_threads_rest(void);

/* In a turn: goes on only once the wait is over, or can never be. */
void tb__replay_thread_wait(struct replay_thread *thread, struct wait wait);

/* In a turn that is held back: stops unless another waits for more of it; or stops for good. */
void tb__replay_thread_pause(struct replay_thread *thread);
void tb__replay_thread_stick(struct replay_thread *thread);

bool tb__wait_is_over(const struct serial *serial, struct wait wait);

/* Resumes all that can go on. False if there was none. */
bool tb__replay_threads_resume_ready(struct serial *serial);

/* Has a turn that ended when recorded go on without what it waits for. False if there is none. */
bool tb__replay_threads_force(struct serial *serial);

/* Whether another replay thread waits for more of that one. */
bool tb__replay_thread_is_awaited(const struct replay_thread *thread);

#endif
