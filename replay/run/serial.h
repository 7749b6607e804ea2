/* The serial scheduler: runs the recorded turns in order on one thread, and notices when the program leaves the trace.
 *
 * A fault can come to light deep inside a handler, so none of these returns one: they call `halt`. */
#ifndef REPLAY_RUN_SERIAL_H
#define REPLAY_RUN_SERIAL_H

#include "replay/state/replay_threads.h"

/* Takes over the runtime, which stands just before the first turn of the merge. The caller has opened that, and set
 * `halt`, `status_page` and `last_turn`. */
void tb__serial_open(struct serial *serial, bool from_exec);

/* Has every worker call that after each handler. */
void tb__serial_after_handlers(void (*after_handler)(struct worker *worker, const struct actor *actor));

/* Finds the next turn's actor and message, if that is not yet done. There must be a next turn. */
void tb__serial_prepare(struct serial *serial);

/* What the prepared turn, which is unfinished, is known to have done. */
static inline enum blame serial_blame(const struct serial *serial) {
  return serial->turn == serial->last_turn ? serial->merge.summary.last.blame : BLAME_NONE;
}

/* What made the prepared turn possible: see enum cause_kind. */
uint64_t tb__serial_cause(const struct serial *serial);

/* Runs the prepared turn, and whatever has waited for it; or steps over it as if it had never begun. */
void tb__serial_run(struct serial *serial);
void tb__serial_skip(struct serial *serial);

/* The first of those goes through here, so that a debugger can stop where each begins. */
void tb__serial_take_turn(struct serial *serial);

/* Runs it though it is unfinished. */
void tb__serial_enter(struct serial *serial);

/* Replays on until none of the turns before that position is suspended, if the recording allows. */
void tb__serial_finish_turns_before(struct serial *serial, uint64_t position);

/* After the last turn of a run that ended by itself: checks that this one is over too. */
void tb__serial_finish(struct serial *serial, enum ending ending);

#endif
