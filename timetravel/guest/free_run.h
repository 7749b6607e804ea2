/* One free run of a guest, in a fork. It follows the recording until it departs from that. From then on its threads
 * go as they become able to, and the recorded input arrives, a turn's worth at a time, whenever none is. */
#ifndef TIMETRAVEL_GUEST_FREE_RUN_H
#define TIMETRAVEL_GUEST_FREE_RUN_H

#include "replay/state/state.h"

/* In the engine, at the turn where the runs start: reads so many recorded turns. The clocks are of about that time. */
void tb__free_runs_begin(struct serial *serial, uint64_t turns, int64_t monotonic, int64_t wall);

/* Carries out tb__plan, and fills tb__report. */
void tb__free_run(void) __attribute__((noreturn));

#endif
