/* The outside world of a free run, as the runtime meets it: recorded or simulated calls, timers, and messages on offer.
 */
#ifndef REPLAY_WORLD_OUTSIDE_H
#define REPLAY_WORLD_OUTSIDE_H

#include "replay/delivery/in_flight.h"

/* After the handover: takes over the hooks, and makes the first offers. The clocks start at those readings. */
void tb__outside_begin(struct serial *serial, int64_t monotonic, int64_t wall);

/* Before a turn that takes the actor's offer; it returns the message, which a fault may have changed. */
struct envelope *tb__outside_taken(struct explored_actor *explored, struct envelope *envelope);

/* After any turn. */
void tb__outside_offer(struct explored_actor *explored);

/* After that: the message that makes a supervised actor fail, if it meets that fault now; or NULL. */
struct envelope *tb__outside_crash(struct explored_actor *explored);

/* Whether the actor has a source that might have sent more than the recording holds. */
bool tb__outside_is_awaited(const struct actor *actor);

#endif
