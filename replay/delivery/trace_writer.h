/* Writes a free run as one worker's trace, in memory that outlives the run. Unless that is wanted, these do nothing. */
#ifndef REPLAY_DELIVERY_TRACE_WRITER_H
#define REPLAY_DELIVERY_TRACE_WRITER_H

#include "core/actor/actor.h"
#include "tracer/format/details.h"

/* In the engine, before a run. */
void tb__trace_writer_begin(bool wanted);
void tb__trace_writer_clocks(int64_t monotonic, int64_t wall);

void tb__trace_writer_turn(const struct actor *actor, struct envelope *envelope, unsigned method);
void tb__trace_writer_spawn(uint64_t id);
void tb__trace_writer_call(const struct actor *actor, const tb_syscall *call, const tb_io *io, uint16_t hash,
                           int64_t value);
void tb__trace_writer_detail_add(void *unused, void *bytes, size_t size);
void tb__trace_writer_detail_end(enum detail_kind kind);
void tb__trace_writer_turn_end(uint64_t sent);
bool tb__trace_writer_is_full(void);

/* In the engine, afterwards: sends both streams, with the clocks as the run left them. */
void tb__trace_writer_send(void);

#endif
