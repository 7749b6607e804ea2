/* The virtual clock of a free run, and its random bytes. */
#ifndef REPLAY_WORLD_CLOCK_H
#define REPLAY_WORLD_CLOCK_H

#include "core/outside/simulation.h"
#include "replay/delivery/in_flight.h"

void tb__virtual_clock_begin(int64_t monotonic, int64_t wall);

/* Moves it on to that time, unless it is past it. */
void tb__virtual_clock_advance(int64_t monotonic);

/* The reading of the wall clock, without the effects of reading it. */
int64_t tb__virtual_wall_time(void);

/* In a turn: has the clocks and random bytes be the run's own, until tb__simulation is cleared. */
void tb__simulate(enum nature nature);

/* Gives the trace writer the readings. */
void tb__virtual_clock_note(void);

#endif
