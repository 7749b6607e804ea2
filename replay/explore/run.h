/* One free run, in a fork; and how the engine, which never runs a turn again, makes one. */
#ifndef REPLAY_EXPLORE_RUN_H
#define REPLAY_EXPLORE_RUN_H

#include "replay/delivery/report.h"

/* After the handover. */
void tb__runs_begin(struct serial *serial, void (*return_to_main)(void));

/* Carries out tb__plan, and fills tb__report. */
void tb__run(void);

#endif
