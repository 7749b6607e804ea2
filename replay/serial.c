#include "replay/serial.h"

#include "core/turn.h"
#include "replay/backlog.h"
#include "replay/divergence.h"
#include "replay/roster.h"
#include "tracer/contents.h"
#include "tracer/identity.h"

#include <errno.h>

/* Stands for an external message that the actor had no method for. Its turn aborts again. */
TB_MESSAGE(unknown_event);

static inline void must(const struct serial *serial, enum status status) {
  if (UNLIKELY(status != STATUS_OK))
    serial->halt(status);
}

struct actor *tb__serial_actor(const struct serial *serial, uint64_t id) {
  return roster_find(serial->actors, id);
}

/* The turn's next recorded step. An unfinished turn was cut off somewhere after its last. */
static struct entry next_step(struct serial *serial) {
  struct entry step;
  must(serial, tb__merge_step(&serial->merge, &step));
  if (UNLIKELY(serial->recorded.unfinished) && step.kind == ENTRY_SENT)
    serial->halt(STATUS_OK);
  return step;
}

static void turn_ends(struct worker *worker) {
  struct serial *serial = worker->seam_state;
  struct entry step;
  if (LIKELY(merge_ends_as_before(&serial->merge, worker->sent)))
    return;
  must(serial, tb__merge_step(&serial->merge, &step));
  if (UNLIKELY(step.kind != ENTRY_SENT))
    tb__diverge_in_turn(serial, &step, "the turn ended");
  if (UNLIKELY(step.count != worker->sent) && !serial->recorded.unfinished)
    tb__diverge(serial, "expected the turn to send or reply %" PRIu64 " times, but it did so %" PRIu64 " times",
                step.count, worker->sent);
}

static uint64_t actor_spawns(struct worker *worker, struct actor *actor, uint64_t id) {
  (void)id;
  struct serial *serial = worker->seam_state;
  struct entry step = next_step(serial);
  if (UNLIKELY(step.kind != ENTRY_SPAWN))
    tb__diverge_in_turn(serial, &step, "it spawned %s", actor_name(actor));
  if (UNLIKELY(!step.child || !tb__roster_add(&serial->actors, step.child, actor)))
    serial->halt(tb__segment_damaged(&serial->merge.segment, "gives two actors one id"));
  actor->stamp = worker->stamp;
  serial->highest_id = larger(serial->highest_id, step.child);
  if (UNLIKELY(serial->spawned))
    serial->spawned(actor);
  return step.child;
}

static void actor_stops(struct worker *worker, struct actor *actor) {
  struct serial *serial = worker->seam_state;
  tb__backlog_return(actor);
  tb__roster_remove(&serial->actors, actor_id(actor));
}

/* Lasts until the next call. It grows as the data comes, so that a wrong size is damage and not a huge allocation. */
static struct reader take_data(struct serial *serial, uint64_t size) {
  struct writer *data = &serial->data;
  data->size = 0;
  do {
    size_t part = smaller(size - data->size, FRAME_BYTES_MAX);
    must(serial, tb__merge_data(&serial->merge, tb__writer_reserve(data, part), part));
    data->size += part;
  } while (data->size < size);
  return (struct reader){.at = data->data, .end = data->data + size};
}

static tb_blob *take_blob(struct serial *serial) {
  uint64_t size;
  must(serial, tb__merge_number(&serial->merge, &size));
  return tb_blob_new(take_data(serial, size).at, size);
}

static int64_t call(struct worker *worker, const tb_syscall *syscall, tb_io *io) {
  struct serial *serial = worker->seam_state;
  struct entry step = next_step(serial);
  if (UNLIKELY(step.kind != ENTRY_CALL))
    tb__diverge_in_turn(serial, &step, "it called %s", syscall->name);
  if (UNLIKELY(step.hash != tb__call_hash(syscall, io)))
    tb__diverge(serial, "expected another system call, or other input, but it called %s", syscall->name);
  if (UNLIKELY(step.output_size > io->output_size))
    tb__diverge(serial, "expected %s to have room for %" PRIu64 " bytes, but it has room for %zu", syscall->name,
                step.output_size, io->output_size);
  uint64_t value, error;
  io->output_size = step.output_size;
  must(serial, tb__merge_number(&serial->merge, &value));
  must(serial, tb__merge_number(&serial->merge, &error));
  worker->actor->awaits_outside = error & RESULT_AWAITS_OUTSIDE;
  io->blob = error & RESULT_HAS_BLOB ? take_blob(serial) : NULL;
  must(serial, tb__merge_data(&serial->merge, io->output, io->output_size));
  errno = (int)(error >> RESULT_ERRNO_SHIFT);
  return (int64_t)unzigzag(value);
}

static const struct seam replay_seam = {
    .turn_ends = turn_ends,
    .actor_spawns = actor_spawns,
    .call = call,
    .actor_stops = actor_stops,
};

static void move_to(struct serial *serial, uint64_t turn) {
  serial->turn = turn;
  serial->envelope = NULL;
  atomic_store_explicit(&serial->gauge->turn, turn, memory_order_relaxed);
}

void tb__serial_open(struct serial *serial, int recording, uint64_t first_turn) {
  serial->worker = tb__runtime_serialize(&replay_seam);
  serial->worker->seam_state = serial;
  EACH_ACTOR(actor) {
    tb__roster_add(&serial->actors, actor_id(actor), actor);
  }
  move_to(serial, first_turn);
  must(serial, tb__merge_open(&serial->merge, recording, first_turn));
}

static inline bool has_zero_byte(uint64_t word) {
  return (word - UINT64_C(0x0101010101010101)) & ~word & UINT64_C(0x8080808080808080);
}

/* Most names are short, and for those a call to the C library would cost a tenth of the turn. To read past the end of
 * one is safe within its page. */
static inline __attribute__((no_sanitize("address", "thread"))) void copy_name(char *to, const char *name) {
  uint64_t words[2];
  if (LIKELY((uintptr_t)name % 4096 <= 4096 - sizeof words)) {
    __builtin_memcpy(words, name, sizeof words);
    __builtin_memcpy(to, words, sizeof words);
    if (LIKELY(has_zero_byte(words[0]) || has_zero_byte(words[1])))
      return;
  }
  memccpy(to, name, 0, ACTOR_NAME_MAX);
}

static inline void find_actor(struct serial *serial) {
  uint64_t id = serial->recorded.actor;
  if (atomic_load_explicit(&serial->gauge->actor, memory_order_relaxed) == id && serial->actor &&
      actor_id(serial->actor) == id)
    return;
  if (UNLIKELY(!(serial->actor = roster_find(serial->actors, id))))
    tb__diverge(serial, "expected this actor to take a message, but it has stopped or was never spawned");
  atomic_store_explicit(&serial->gauge->actor, id, memory_order_relaxed);
  copy_name(serial->gauge->actor_name, actor_name(serial->actor));
}

static struct envelope *external_envelope(struct serial *serial, const struct entry *entry) {
  struct reader data = take_data(serial, entry->data_size);
  const tb_message *message = tb__method_message(serial->actor->class, entry->method);
  struct envelope *envelope = !entry->method ? tb__envelope_from_outside(&unknown_event_message, NULL)
                              : message      ? tb__external_decode(data, message)
                                             : NULL;
  if (envelope)
    envelope_address(envelope, actor_ref(serial->actor, 0));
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

void tb__serial_prepare(struct serial *serial) {
  if (serial->envelope)
    return;
  must(serial, tb__merge_next(&serial->merge, &serial->recorded));
  find_actor(serial);
  const struct entry *entry = serial->recorded.message;
  struct envelope *envelope = find_envelope(serial, entry);
  while (UNLIKELY(!envelope) && serial->fetch && entry->kind != ENTRY_EXTERNAL && serial->fetch(entry))
    envelope = find_envelope(serial, entry);
  if (UNLIKELY(!envelope || method_for(serial->worker, serial->actor->class, envelope->message) != entry->method ||
               (envelope_has_route(envelope) && envelope_route(envelope)->promise->value->sender != entry->resolver)))
    tb__diverge_on_message(serial, envelope);
  if (UNLIKELY(serial->recorded.has_checksum) && serial->recorded.checksum != tb__contents_checksum(envelope))
    tb__diverge_on_contents(serial, envelope);
  serial->envelope = envelope;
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

void tb__serial_run(struct serial *serial) {
  serial->worker->stamp = REPLAYED_STAMP | serial->turn;
  atomic_store_explicit(&serial->gauge->running, serial->turn, memory_order_relaxed);
  tb__turn_run(serial->worker, serial->actor, serial->envelope);
  envelope_free(serial->worker, serial->envelope);
  move_to(serial, serial->turn + 1);
}

void tb__serial_enter(struct serial *serial) {
  if (serial_blame(serial) == BLAME_CHECK)
    serial->worker->after_handler = tb__turn_check; /* a free run checks, whether or not the program does */
  tb__serial_run(serial);
}

void tb__serial_skip(struct serial *serial) {
  mailbox_append(&serial->actor->mailbox, serial->envelope);
  move_to(serial, serial->turn + 1);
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
  tb__merge_close(&serial->merge);
}
