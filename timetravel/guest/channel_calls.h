/* Answers the calls on a guest's own pipes, pairs of sockets and counters as Linux would, once a free run has departed
 * from the recording. */
#ifndef TIMETRAVEL_GUEST_CHANNEL_CALLS_H
#define TIMETRAVEL_GUEST_CHANNEL_CALLS_H

#include "timetravel/guest/objects.h"

/* Whether what the descriptor has to read is simulated. Otherwise it comes from outside. */
bool tb__is_own(const struct descriptor *descriptor);

/* For such a one. The first gives the call its result, or returns false if it must wait. */
bool tb__channel_receive(struct guest_thread *thread);
uint32_t tb__channel_events(const struct descriptor *end);
size_t tb__channel_bytes_ready(const struct descriptor *end);

/* For any descriptor with a peer: the error that a write gets, or 0. */
int tb__channel_refusal(const struct descriptor *end);

#endif
