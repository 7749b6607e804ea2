/* How the trace names a message or a system call. Recording writes these entries, and replay makes them to compare. */
#ifndef TRACER_FORMAT_IDENTITY_H
#define TRACER_FORMAT_IDENTITY_H

#include "core/actor/actor.h"
#include "core/message/promise.h"
#include "core/outside/simulation.h"
#include "tracer/format/entry.h"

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

static inline struct entry call_entry(const tb_syscall *call, const tb_io *io, uint16_t hash) {
  return (struct entry){
      .kind = ENTRY_CALL, .output_size = io->output_size, .hash = hash, .simulable = is_simulable(call)};
}

/* The bits below errno, in a call's data. */
enum {
  RESULT_HAS_BLOB = 1,
  RESULT_AWAITS_OUTSIDE = 2,
  RESULT_ERRNO_SHIFT = 2,
};
#define RESULT_HEAD_MAX (3 * VARINT_MAX)

/* What comes before the blob and the output. Returns its end. */
static inline uint8_t *put_result_head(uint8_t *at, const struct actor *actor, int64_t value, int error,
                                       const tb_io *io) {
  at = put_varint(put_varint(at, zigzag((uint64_t)value)), (uint64_t)(unsigned)error << RESULT_ERRNO_SHIFT |
                                                               (io->blob ? RESULT_HAS_BLOB : 0) |
                                                               (actor->awaits_outside ? RESULT_AWAITS_OUTSIDE : 0));
  return io->blob ? put_varint(at, tb_blob_size(io->blob)) : at;
}

uint16_t tb__call_hash(const tb_syscall *call, const tb_io *io);

#endif
