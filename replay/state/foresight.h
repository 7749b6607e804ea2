/* Works out the turns that the trace only counts, by keeping the queue of actors that the live soloist had. */
#ifndef REPLAY_STATE_FORESIGHT_H
#define REPLAY_STATE_FORESIGHT_H

#include "core/sched/solo.h"
#include "replay/state/state.h"

/* Gives the turn that the merge has just taken, which is foreseen, its actor and its message. */
void tb__foresee(struct serial *serial);

/* Before a turn that is not. */
void tb__foresight_stop(struct serial *serial);

/* After one that is. It compares the hash, if the trace has one there. */
void tb__foresight_turn_ended(struct replay_thread *thread);

/* The parts of those for a turn that has no entry at all: its actor, and the choice of the next one. */
_Noreturn void tb__foresight_lacks_actor(const struct serial *serial);

static inline struct actor *foreseen_actor(const struct serial *serial) {
  if (UNLIKELY(!serial->foresight.actor || !mailbox_first(&serial->foresight.actor->mailbox)))
    tb__foresight_lacks_actor(serial);
  return serial->foresight.actor;
}

static inline void foresight_choose_next(struct foresight *foresight) {
  struct worker *worker = foresight->worker;
  if (mailbox_first(&foresight->actor->mailbox)) {
    if (++foresight->turns_in_a_row < BATCH_TURNS)
      return;
    run_queue_push(&worker->queue, foresight->actor);
  }
  foresight->turns_in_a_row = 0;
  worker->unqueued = foresight->actor = run_queue_take_unshared(&worker->queue);
}

#endif
