/* From replay to a free run. */
#ifndef REPLAY_DELIVERY_HANDOVER_H
#define REPLAY_DELIVERY_HANDOVER_H

#include "replay/delivery/lookahead.h"

/* Replays up to `target`, routing no more than the recorded turns need, so that as much as can be is still under way.
 * Then reads the recorded order, completes the copy of the files, and queues up what has arrived. */
void tb__hand_over(struct serial *serial, uint64_t target, uint64_t recorded_order_turns,
                   const struct stored_files *stored);

#endif
