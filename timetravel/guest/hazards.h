/* The calls of a guest after which a replay cannot be exact. Use these with the baton. */
#ifndef TIMETRAVEL_GUEST_HAZARDS_H
#define TIMETRAVEL_GUEST_HAZARDS_H

#include "core/outside/kernel_call.h"

/* Whether that exec is likely to work. A search of PATH tries many that are not there. */
bool tb__can_exec(const struct kernel_call *call);

/* Before the call: warns and returns true, if the recording must end for it. */
bool tb__call_ends_recording(const struct kernel_call *call);
/* After it: warns, if a replay may come to differ. */
void tb__warn_of_hazard(const struct kernel_call *call);

#endif
