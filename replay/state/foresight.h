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

/* Parts of those, for replay/run/hurry.c. */
_Noreturn void tb__foresight_lacks_actor(const struct serial *serial);
void tb__foresight_check_block(struct replay_thread *thread);

static inline void foresight_enter_block(struct serial *serial, const struct actor *actor) {
  struct foresight *foresight = &serial->foresight;
  if (foresight->is_in_block)
    return;
  foresight->is_in_block = true;
  foresight->block_turn = serial->turn;
  foresight->block_actor = actor_id(actor);
}

#endif
