/* Forks that replay ahead, because foreseen turns can be known and checked only by running them. */
#ifndef REPLAY_RUN_SCOUTING_H
#define REPLAY_RUN_SCOUTING_H

#include "replay/run/serial.h"

/* Checks the foreseen turns that have run since the last hash, by having a fork go on to the next one. */
void tb__scout_to_hash(struct serial *serial);

/* For a replay that is about to deliver messages in its own way, or to read turns without running them. From now on,
 * a fork tells it the foreseen turns before `end`. The second ends that. */
void tb__scout_begin(struct serial *serial, uint64_t end);
void tb__scout_end(void);

#endif
