/* Replays foreseen turns in the loop that ran them live, without going back to the serial scheduler for each. */
#ifndef REPLAY_RUN_HURRY_H
#define REPLAY_RUN_HURRY_H

#include "replay/state/state.h"

/* After a turn has run: runs those before the target that follow it and are simple enough, if there are any. */
void tb__hurry(struct serial *serial, uint64_t target);

#endif
