/* The functions of the C library that a guest's library stands in for: the clocks, which no trap would catch, and the
 * common calls, for which a trap would be slow. */
#ifndef TIMETRAVEL_GUEST_INTERPOSERS_H
#define TIMETRAVEL_GUEST_INTERPOSERS_H

/* Before the recording starts. */
void tb__guest_interposers_prepare(void);

#endif
