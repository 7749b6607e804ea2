#include "replay/run/serial.h"

#include "core/message/outbox.h"
#include "core/run/runtime.h"
#include "core/run/turn.h"
#include "replay/calls/details.h"
#include "replay/calls/steps.h"
#include "replay/check/digests.h"
#include "replay/inspect/describe.h"
#include "replay/state/actor_table.h"
#include "replay/state/backlog.h"
#include "replay/state/divergence.h"
#include "replay/state/foresight.h"
#include "tracer/format/contents.h"
#include "tracer/format/identity.h"

/* Stands for an external message that the actor had no method for. Its turn aborts again. */
TB_MESSAGE(unknown_event);

static void move_to(struct serial *serial, uint64_t turn) {
  serial->turn = turn;
  serial->envelope = NULL;
  atomic_store_explicit(&serial->status_page->turn, turn, memory_order_relaxed);
}

void tb__serial_open(struct serial *serial, bool from_exec) {
  tb__replay_threads_open(serial, from_exec);
  serial->worker = tb__runtime_serialize(tb__replay_hooks(serial->poisoned));
  if (serial->poisoned)
    tb__runtime_shift_pools();
  EACH_ACTOR(actor) {
    tb__actor_table_add(&serial->actors, actor_id(actor), actor);
  }
  move_to(serial, serial->all_checked = serial->merge.segment.first_turn);
}

void tb__serial_after_handlers(void (*after_handler)(struct worker *worker, const struct actor *actor)) {
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    tb__runtime.workers[i].after_handler = after_handler;
}

/* What is missing may be the doing of a turn that is suspended, if the replay has lost the order of their locks. */
static bool force_others(struct serial *serial) {
  if (!serial->suspended || !tb__replay_threads_force(serial))
    return false;
  while (tb__replay_threads_resume_ready(serial))
    continue;
  return true;
}

static inline void find_actor(struct serial *serial) {
  uint64_t id = serial->recorded.actor;
  if (atomic_load_explicit(&serial->status_page->actor, memory_order_relaxed) == id && serial->actor &&
      actor_id(serial->actor) == id)
    return;
  while (UNLIKELY(!(serial->actor = actor_table_find(serial->actors, id))))
    if (!force_others(serial))
      tb__diverge(serial, "expected this actor to take a message, but it has stopped or was never spawned");
  tb__serial_show_actor(serial, serial->actor);
}

static struct envelope *external_envelope(struct serial *serial, const struct entry *entry) {
  struct reader data = tb__take_data(serial, &serial->data, entry->data_size);
  const tb_message *message = tb__method_message(serial->actor->class, entry->method);
  struct envelope *envelope = !entry->method ? tb__envelope_from_outside(&unknown_event_message, NULL)
                              : message      ? tb__external_decode(data, message)
                                             : NULL;
  if (envelope)
    envelope_address(envelope, actor_ref(serial->actor, 0));
  if (envelope && serial->guest)
    serial->guest->name_turn(envelope);
  return envelope;
}

static inline __attribute__((always_inline)) struct envelope *find_envelope(struct serial *serial,
                                                                            const struct entry *entry) {
  struct actor *actor = serial->actor;
  if (LIKELY(entry->kind == ENTRY_MESSAGE))
    return backlog_match(actor, entry->sender, 0);
  if (entry->kind == ENTRY_PROMISE_MESSAGE) {
    uint64_t ordinal = flip_ordinal(actor, entry->sender, entry->ordinal);
    return ordinal ? backlog_match(actor, entry->sender, ordinal) : NULL;
  }
  return external_envelope(serial, entry);
}

static inline __attribute__((always_inline)) void find_message(struct serial *serial) {
  if (serial->recorded.is_foreseen && serial->foresee)
    serial_must(serial, serial->foresee(serial));
  else if (serial->recorded.is_foreseen)
    tb__foresee(serial);
  else if (UNLIKELY(serial->foresight.worker))
    tb__foresight_stop(serial);
  find_actor(serial);
  const struct entry *entry = serial->recorded.message;
  struct envelope *envelope = find_envelope(serial, entry);
  while (UNLIKELY(!envelope) && entry->kind != ENTRY_EXTERNAL &&
         ((serial->fetch && serial->fetch(entry)) || force_others(serial)))
    envelope = find_envelope(serial, entry);
  if (UNLIKELY(!envelope || method_for(serial->worker, serial->actor->class, envelope->message) != entry->method ||
               (envelope_has_route(envelope) && envelope_route(envelope)->promise->value->sender != entry->resolver)))
    tb__diverge_on_message(serial, envelope);
  if (UNLIKELY(serial->recorded.has_checksum) && serial->recorded.checksum != tb__contents_checksum(envelope))
    tb__diverge_on_contents(serial, envelope);
  serial->envelope = envelope;
}

static inline struct replay_thread *give_to_thread(struct serial *serial, uint64_t turn) {
  struct replay_thread *thread = &serial->threads[serial->recorded.worker];
  thread->turn = turn;
  thread->recorded = serial->recorded;
  thread->actor = serial->actor;
  thread->envelope = serial->envelope;
  thread->logged = serial->logs_next;
  return thread;
}

static bool prepare_begun(struct serial *serial) {
  EACH_REPLAY_THREAD(serial, thread) {
    if (!thread->held_back || thread->turn != serial->turn)
      continue;
    serial->recorded = thread->recorded;
    serial->actor = thread->actor;
    serial->envelope = thread->envelope;
    serial->status_page->began_in = thread->began_in;
    tb__serial_show_actor(serial, thread->actor);
    return true;
  }
  serial->status_page->began_in = 0;
  return false;
}

void tb__serial_prepare(struct serial *serial) {
  if (serial->envelope || (UNLIKELY(serial->suspended) && prepare_begun(serial)))
    return;
  serial_must(serial, tb__merge_next(&serial->merge, &serial->recorded));
  if (UNLIKELY(serial->recorded.worker >= tb__runtime.worker_count))
    serial->halt(tb__segment_damaged(&serial->merge.segment, "has more workers than the run"));
  if (UNLIKELY(serial->suspended))
    serial->threads[serial->recorded.worker].detached = tb__merge_detach(&serial->merge);
  find_message(serial);
}

uint64_t tb__serial_cause(const struct serial *serial) {
  const struct envelope *envelope = serial->envelope;
  if (envelope->kind == ENVELOPE_EXTERNAL || !(envelope->stamp & REPLAYED_STAMP))
    return envelope->kind == ENVELOPE_EXTERNAL ? CAUSE_OUTSIDE : CAUSE_EARLIER;
  enum cause_kind kind = !serial->actor->turns && serial->actor->stamp == envelope->stamp ? CAUSE_SPAWN
                         : envelope_has_route(envelope)                                   ? CAUSE_PROMISE
                                                                                          : CAUSE_SEND;
  return (serial->turn - (envelope->stamp & ~REPLAYED_STAMP)) * CAUSE_KINDS + kind;
}

static void begin_early(struct replay_thread *thread) {
  thread->held_back = true;
  tb__describe_actor_for_later(&thread->description, thread->actor, thread->serial->status_page);
  tb__replay_thread_begin(thread);
}

static void take_early(struct serial *serial, struct replay_thread *thread) {
  struct envelope *prepared = serial->envelope;
  uint64_t number = 0;
  serial_must(serial, tb__merge_take_unfinished(&serial->merge, thread->worker->index, &serial->recorded, &number));
  thread->detached = serial->merge.reading;
  find_message(serial);
  give_to_thread(serial, number)->logged = false;
  serial->envelope = prepared;
}

/* A turn that never ended is numbered last, but another may have taken a lock after it. It then begins where its stamp
 * would have put it. */
static bool begin_awaited_unfinished(struct serial *serial, uint64_t next_stamp) {
  struct replay_thread *first = NULL;
  uint64_t first_stamp = next_stamp;
  EACH_REPLAY_THREAD(serial, thread) {
    uint64_t stamp = thread->state == THREAD_SKIPPED ? thread->recorded.stamp
                     : thread->state == THREAD_IDLE  ? tb__merge_unfinished_stamp(&serial->merge, thread->worker->index)
                                                     : 0;
    if (stamp && stamp < first_stamp && tb__replay_thread_is_awaited(thread)) {
      first = thread;
      first_stamp = stamp;
    }
  }
  if (!first)
    return false;
  if (first->state == THREAD_IDLE)
    take_early(serial, first);
  first->began_in = serial->turn;
  begin_early(first);
  return true;
}

/* At the end of a growing recording, what a turn waits for is not yet there. At any other end, it never will be. */
static __attribute__((noinline)) void run_suspended(struct serial *serial) {
  for (bool moved = true; moved && serial->suspended;) {
    uint64_t next_stamp = 0;
    serial_must(serial, tb__merge_next_stamp(&serial->merge, &next_stamp));
    moved =
        tb__replay_threads_resume_ready(serial) || begin_awaited_unfinished(serial, next_stamp) ||
        (next_stamp == UINT64_MAX && serial->merge.summary.last.kind != MARK_FIRM && tb__replay_threads_force(serial));
  }
}

__attribute__((noinline)) void tb__serial_take_turn(struct serial *serial) {
  struct replay_thread *thread = &serial->threads[serial->recorded.worker];
  if (LIKELY(!thread->held_back)) {
    tb__replay_thread_begin(give_to_thread(serial, serial->turn));
  } else {
    thread->held_back = false;
    thread->logged = serial->logs_next;
    if (thread->state != THREAD_WAITING)
      tb__replay_thread_resume(thread);
  }
  if (UNLIKELY(serial->suspended))
    run_suspended(serial);
}

static __attribute__((noinline)) void end_segment(struct serial *serial) {
  enum mark_kind kind = serial->merge.summary.last.kind;
  if (kind == MARK_ENDED)
    tb__digests_compare_all(serial, DIGEST_AT_END);
  if (kind != MARK_SEALED || serial->turn > serial->last_turn)
    return;
  serial_must(serial, tb__merge_open_next(&serial->merge));
  EACH_REPLAY_THREAD(serial, thread) {
    thread->stamp = 0;
  }
  tb__digests_compare_all(serial, DIGEST_AT_CUT);
}

void tb__serial_run(struct serial *serial) {
  atomic_store_explicit(&serial->status_page->running, serial->turn, memory_order_relaxed);
  tb__serial_take_turn(serial);
  move_to(serial, serial->turn + 1);
  if (UNLIKELY(serial->turn == merge_end(&serial->merge)))
    end_segment(serial);
}

void tb__serial_enter(struct serial *serial) {
  if (serial_blame(serial) == BLAME_CHECK) /* a free run checks, whether or not the program does */
    tb__runtime.workers[serial->recorded.worker].after_handler = tb__turn_check;
  tb__serial_run(serial);
}

void tb__serial_skip(struct serial *serial) {
  struct replay_thread *thread = &serial->threads[serial->recorded.worker];
  if (!thread->held_back) {
    give_to_thread(serial, serial->turn)->state = THREAD_SKIPPED;
    thread->detached = thread->detached ? thread->detached : tb__merge_detach(&serial->merge);
    mailbox_append(&serial->actor->mailbox, serial->envelope);
  }
  move_to(serial, serial->turn + 1);
}

static bool has_suspended_before(const struct serial *serial, uint64_t position) {
  EACH_REPLAY_THREAD(serial, thread) {
    if (thread->state == THREAD_WAITING && !thread->held_back && thread->turn < position)
      return true;
  }
  return false;
}

void tb__serial_finish_turns_before(struct serial *serial, uint64_t position) {
  while (serial->turn <= serial->last_turn && has_suspended_before(serial, position)) {
    tb__serial_prepare(serial);
    (serial->recorded.unfinished ? tb__serial_skip : tb__serial_run)(serial);
  }
}

void tb__serial_finish(struct serial *serial, enum ending ending) {
  serial->turn--; /* a fault is laid at the last turn */
  if (tb__runtime.exiting != (ending == ENDING_EXITED))
    tb__diverge(serial, tb__runtime.exiting ? "expected the run to end for lack of work, but tb_exit was called"
                                            : "expected the run to end by tb_exit, but that was never called");
  EACH_ACTOR(actor) {
    tb__backlog_return(actor);
    const struct envelope *left = mailbox_first(&actor->mailbox);
    if (left && ending == ENDING_QUIET)
      tb__diverge(serial, "expected no message to be left after this last turn, but %s has %s waiting",
                  actor_name(actor), left->message->name);
  }
}
