/* The steps of a turn, for the functions that run one. */
#ifndef CORE_RUN_TURN_STEPS_H
#define CORE_RUN_TURN_STEPS_H

#include "core/message/resolver.h"
#include "core/message/routing.h"
#include "core/run/methods.h"
#include "core/sched/solo.h"

/* The recorder has read the ring, from another core, and an atomic step would wait for each line to come back. */
#define RAW_ENTRIES_PREFETCHED 64
#define TURNS_HASH_FACTOR (-INT64_C(0x61c88647))

#if defined(__OPTIMIZE__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
#define TURN_DEPTH 512
#else
#define TURN_DEPTH 4096
#endif

/* The program's locals must have the same addresses in a replay, which may run the turn by another function. So each
 * such function first pads its frame to one depth, and makes no tail call. Its name begins with tb__turn_run, which is
 * where a backtrace ends. */
#define SINK_TO_TURN_DEPTH(worker) __asm__ volatile("" : : "r"(__builtin_alloca(turn_padding(worker))))
#define KEEP_FRAME() __asm__ volatile("")

static inline __attribute__((always_inline)) size_t turn_padding(const struct worker *worker) {
  size_t depth = (uintptr_t)worker->stack.high - (uintptr_t)stack_pointer_here();
  return depth < TURN_DEPTH ? TURN_DEPTH - depth : 1;
}

static inline void turn_open(struct worker *worker, struct envelope *envelope) {
  worker->envelope = envelope;
  worker->actor_id = envelope->receiver;
  atomic_store_explicit(&worker->turns, worker_turns(worker) + 1, memory_order_relaxed);
}

/* False unless the turn is of the usual sort: its numbers are small, and its stamp is the worker's next. */
static inline bool write_raw_entry(struct worker *worker, struct actor *actor, const struct envelope *envelope,
                                   uint64_t method) {
  struct raw_entry *raw = worker->raw_writer.at;
  uint64_t stamp = worker->stamp, other = envelope->sender, kind = RAW_MESSAGE;
  if (UNLIKELY((uintptr_t)raw >= (uintptr_t)worker->raw_writer.limit) || UNLIKELY(envelope->stamp > stamp) ||
      UNLIKELY(actor->stamp > stamp) || UNLIKELY(atomic_load(worker->raw_writer.floor) > stamp))
    return false;
  if (envelope->kind != ENVELOPE_DIRECT) {
    if (envelope->kind != ENVELOPE_CALLBACK)
      return false;
    const struct route *route = envelope_route(envelope);
    other = route->promise->value->sender;
    if ((kind = RAW_CALLBACK + actor->promise_sends - route->ordinal) > UINT8_MAX)
      return false;
  }
  if (UNLIKELY((envelope->receiver | other | method << 24) >> 32))
    return false;
  worker->stamp = actor->stamp = stamp + 1;
  *raw = (struct raw_entry){(uint32_t)envelope->receiver, (uint32_t)other, .tag = (uint32_t)(kind | method << 8)};
  prefetch_for_writing(raw + RAW_ENTRIES_PREFETCHED);
  raw_publish(&worker->raw_writer, raw + 1);
  return true;
}

/* Its actor's stamp can stay, since every later turn of any worker gets a higher one than this. */
static inline bool count_foreseen(struct worker *worker) {
  struct raw_writer *writer = &worker->raw_writer;
  struct raw_entry *last = writer->at - 1;
  uint64_t stamp = worker->stamp;
  if (UNLIKELY(stamp >= writer->last_stamp) || UNLIKELY(atomic_load(writer->floor) > stamp))
    return false;
  if (LIKELY(last->kind == RAW_FORESEEN)) {
    raw_count_turn(last, last->method + 1U, worker->turns_hash);
  } else if ((uintptr_t)writer->at < (uintptr_t)writer->limit) {
    raw_count_turn(writer->at, 1, worker->turns_hash);
    raw_publish(writer, writer->at + 1);
  } else {
    return false;
  }
  worker->stamp = stamp + 1;
  return true;
}

/* Recordings depend on this. */
static inline void turn_hash(struct worker *worker, uint64_t method) {
  worker->turns_hash =
      (worker->turns_hash + worker->actor_id + (method << 24) + (worker->sent << 40)) * TURNS_HASH_FACTOR;
}

/* The worker has hooks. */
static inline __attribute__((always_inline)) void turn_write(struct worker *worker, struct actor *actor,
                                                             struct envelope *envelope, uint64_t method) {
  if (UNLIKELY(!(worker->foresees ? count_foreseen(worker) : write_raw_entry(worker, actor, envelope, method))) &&
      worker->hooks->turn_begins)
    worker->hooks->turn_begins(worker, actor, envelope, method);
}

/* False if that is left to the hook. */
static inline bool turn_mark_end(struct worker *worker) {
  if (UNLIKELY(!worker->raw_writer.limit) || UNLIKELY(worker->sent > RAW_SENT_MAX))
    return false;
  raw_end_turn(&worker->raw_writer, worker->sent);
  return true;
}

static inline __attribute__((always_inline)) void turn_handle(struct worker *worker, struct actor *actor,
                                                              struct envelope *envelope,
                                                              const struct cached_method *cached, bool may_be_watched) {
  worker->actor = actor;
  worker->sent = 0;
  actor->turns++;
  if (UNLIKELY(envelope->message->kinds & FIELD_BIT(TB_RESOLVER_)))
    tb__envelope_each_resolver(worker, envelope, tb__resolver_unpack);
  if (may_be_watched)
    tb__watch.on = worker->watched;
  cached->handler(actor->state, envelope->args);
  if (may_be_watched)
    tb__watch.on = false;
}

/* All that follows the handler. The envelope is left spent, unless its pack has more. */
void tb__turn_finish(struct worker *worker, struct actor *actor, struct envelope *envelope, uint64_t method);

/* The last part of that, once the turn's end is in the trace: it lets go of all that the turn held and sent. */
void tb__turn_release(struct worker *worker, struct actor *actor, struct envelope *envelope);

#endif
