/* Faults of the network, in the messages that a free run's streams get from outside. */
#ifndef REPLAY_WORLD_STREAM_FAULTS_H
#define REPLAY_WORLD_STREAM_FAULTS_H

#include "replay/delivery/in_flight.h"

/* As a recorded message is put on offer: may set the actor's `due`. */
void tb__stream_fault_delay(struct explored_actor *explored, const struct envelope *envelope);

/* As it is taken: returns it, or one in its place. */
struct envelope *tb__stream_fault(struct explored_actor *explored, struct envelope *envelope);

/* A stream that connects, and has no recorded call for that, takes over from one that was refused the same address. */
void tb__stream_retry(struct explored_actor *explored, uint16_t hash);

#endif
