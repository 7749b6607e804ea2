/* The serial scheduler: runs the recorded turns in order on one thread, and notices when the program leaves the trace.
 *
 * A fault can come to light deep inside a handler, so none of these returns one: they call `halt`. */
#ifndef REPLAY_SERIAL_H
#define REPLAY_SERIAL_H

#include "core/actor.h"
#include "replay/control.h"
#include "replay/merge.h"

/* In a replay, a turn's stamp is its number and this bit. An envelope's stamp then names its latest cause, and an
 * actor's, the turn that spawned it. Those from before the snapshot lack the bit. */
#define REPLAYED_STAMP (UINT64_C(1) << 63)

struct serial {
  /* Must not return. STATUS_OK means that an unfinished turn needs more than was recorded; otherwise see tb__failure.
   */
  void (*halt)(enum status status) __attribute__((noreturn));
  struct gauge *gauge;
  void (*spawned)(struct actor *actor);      /* may be NULL */
  bool (*fetch)(const struct entry *wanted); /* may be NULL. Delivers more of what is held back; false if nothing is. */
  uint64_t highest_id;                       /* that it has given out */
  struct worker *worker;
  struct merge merge;
  struct writer data;   /* the latest piece of outside data */
  struct table *actors; /* by id */
  uint64_t last_turn;   /* that can be replayed */
  uint64_t turn;        /* the position: this turn is next */
  /* That turn, once it is prepared. */
  struct recorded_turn recorded;
  struct actor *actor;
  struct envelope *envelope;
};

/* Takes over the runtime, which stands just before `first_turn`. The caller has set `halt`, `gauge` and `last_turn`. */
void tb__serial_open(struct serial *serial, int recording, uint64_t first_turn);

/* Finds the next turn's actor and message, if that is not yet done. There must be a next turn. */
void tb__serial_prepare(struct serial *serial);

/* What the prepared turn, which is unfinished, is known to have done. */
static inline enum blame serial_blame(const struct serial *serial) {
  return serial->turn == serial->last_turn ? serial->merge.summary.last.blame : BLAME_NONE;
}

/* What made the prepared turn possible: see enum cause_kind. */
uint64_t tb__serial_cause(const struct serial *serial);

/* Runs the prepared turn, or steps over it as if it had never begun. */
void tb__serial_run(struct serial *serial);
void tb__serial_skip(struct serial *serial);

/* Runs it though it is unfinished. */
void tb__serial_enter(struct serial *serial);

/* After the last turn of a run that ended by itself: checks that this one is over too. */
void tb__serial_finish(struct serial *serial, enum ending ending);

/* The live actor with that id, or NULL. */
struct actor *tb__serial_actor(const struct serial *serial, uint64_t id);

#endif
