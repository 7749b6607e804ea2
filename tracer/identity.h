/* How the trace names a message or a system call. Recording writes these entries, and replay makes them to compare. */
#ifndef TRACER_IDENTITY_H
#define TRACER_IDENTITY_H

#include "core/actor.h"
#include "core/promise.h"
#include "tracer/entry.h"

/* Turns the ordinal of a promise message into the one that its entry holds, and back. */
static inline uint64_t flip_ordinal(const struct actor *receiver, uint64_t sender, uint64_t ordinal) {
  return sender == actor_id(receiver) ? receiver->promise_sends - ordinal : ordinal;
}

static inline struct entry promise_message_entry(const struct actor *receiver, const struct envelope *envelope,
                                                 unsigned method) {
  const struct route *route = envelope_route(envelope);
  return (struct entry){.kind = ENTRY_PROMISE_MESSAGE,
                        .method = method,
                        .sender = envelope->sender,
                        .resolver = route->promise->value->sender,
                        .ordinal = flip_ordinal(receiver, envelope->sender, route->ordinal)};
}

uint16_t tb__call_hash(const tb_syscall *call, const tb_io *io);

#endif
