/* Decides where a guest's free run departs from the recording: a thread is held back, input comes in another order, or
 * a call meets a fault. Each has a name, as in replay/world/faults.h, so a run can be shrunk. */
#ifndef TIMETRAVEL_GUEST_DEPARTURES_H
#define TIMETRAVEL_GUEST_DEPARTURES_H

#include "timetravel/guest/script.h"

/* Right after the thread has crossed. `next` is the first record that the run has not come to. Any departure sets
 * `has_strayed`. Returns for how many recorded turns input is to come early. */
unsigned tb__choose_departures(struct guest_thread *thread, const struct record *next);

/* For the run's story: the thread's name, and then the rest. */
void tb__tell_of_order(const struct guest_thread *thread, const char *format, ...) PRINTF(2, 3);

#endif
