#include "replay/calls/steps.h"

#include "replay/calls/details.h"
#include "replay/calls/events.h"
#include "replay/calls/main_thread.h"
#include "replay/check/digests.h"
#include "replay/files/wrapped.h"
#include "replay/inspect/call_text.h"
#include "replay/state/actor_table.h"
#include "replay/state/backlog.h"
#include "replay/state/divergence.h"
#include "tracer/format/identity.h"

#include <errno.h>

static bool is_call(enum detail_kind kind) {
  return kind == DETAIL_KERNEL_CALL || kind == DETAIL_LIBRARY_CALL;
}

static void run_out(struct replay_thread *thread) {
  if (thread->held_back)
    tb__replay_thread_stick(thread);
  thread->serial->halt(STATUS_OK);
}

/* The turn's next spawn or call, or its end; or else a detail that it should have come to. */
static struct entry next_step(struct replay_thread *thread) {
  struct entry step = {ENTRY_DETAIL};
  enum detail_kind kind;
  struct reader detail;
  while (UNLIKELY(thread->has_detail || tb__merge_has_detail(&thread->serial->merge)) &&
         tb__detail_peek_call(thread, &kind, &detail)) {
    if (is_call(kind) && !(tb__call_head_read(&detail).flags & CALL_IS_OPTIONAL))
      return step;
    if (!is_call(kind))
      return (struct entry){ENTRY_SENT};
    detail_drop(thread);
  }
  serial_must(thread->serial, tb__merge_step(&thread->serial->merge, &step));
  if (UNLIKELY(thread->recorded.unfinished) && step.kind == ENTRY_SENT)
    run_out(thread); /* it was cut off somewhere after its last */
  return step;
}

void tb__unexpected_call(struct replay_thread *thread, const char *name) {
  struct entry step = next_step(thread);
  tb__diverge_in_turn(thread, &step, "it called %s", name);
}

static __attribute__((noinline)) void take_last_details(struct replay_thread *thread) {
  enum detail_kind kind;
  uint32_t output = 0;
  for (struct reader detail; tb__detail_peek_call(thread, &kind, &detail); detail_drop(thread)) {
    if (is_call(kind) && !(tb__call_head_read(&detail).flags & CALL_IS_OPTIONAL))
      tb__diverge_in_turn(thread, &(struct entry){ENTRY_DETAIL}, "the turn ended");
    if (kind == DETAIL_OUTPUT)
      tb__read_bytes(&detail, &output, sizeof output);
    if (kind == DETAIL_DIGEST)
      tb__digests_compare_turn(thread, detail);
  }
  if (!thread->recorded.unfinished)
    tb__digests_compare_output(thread, output);
  thread->output_hash = 0;
  tb__call_text_end(thread);
}

static void turn_ends(struct worker *worker) {
  struct replay_thread *thread = worker->hook_state;
  struct serial *serial = thread->serial;
  struct entry step;
  if (LIKELY(merge_ends_as_before(&serial->merge, worker->sent)) &&
      LIKELY(!thread->output_hash && !thread->logged && !thread->held_back))
    return;
  if (UNLIKELY(thread->held_back))
    tb__replay_thread_stick(thread);
  if (thread->has_detail || thread->output_hash || thread->logged || tb__merge_has_detail(&serial->merge))
    take_last_details(thread);
  serial_must(serial, tb__merge_step(&serial->merge, &step));
  if (UNLIKELY(step.kind != ENTRY_SENT))
    tb__diverge_in_turn(thread, &step, "the turn ended");
  if (UNLIKELY(step.count != worker->sent) && !thread->recorded.unfinished && !thread->recorded.is_foreseen)
    tb__diverge_thread(thread, "expected the turn to send or reply %" PRIu64 " times, but it did so %" PRIu64 " times",
                       step.count, worker->sent);
}

static uint64_t actor_spawns(struct worker *worker, struct actor *actor, uint64_t id) {
  (void)id;
  struct replay_thread *thread = worker->hook_state;
  struct serial *serial = thread->serial;
  UNWATCHED;
  struct entry step = next_step(thread);
  if (UNLIKELY(step.kind != ENTRY_SPAWN))
    tb__diverge_in_turn(thread, &step, "it spawned %s", actor_name(actor));
  if (UNLIKELY(!step.child || !tb__actor_table_add(&serial->actors, step.child, actor)))
    serial->halt(tb__segment_damaged(&serial->merge.segment, "gives two actors one id"));
  actor->stamp = worker->stamp;
  actor->unchecked = thread->turn;
  serial->highest_id = larger(serial->highest_id, step.child);
  if (UNLIKELY(serial->spawned))
    serial->spawned(actor);
  return step.child;
}

/* The recorded run left no such frame on the stack. */
static uint64_t actor_spawns_poisoned(struct worker *worker, struct actor *actor, uint64_t id) {
  uint64_t (*volatile apart)(struct worker *, struct actor *, uint64_t) = actor_spawns;
  return tb__fill_stack(apart(worker, actor, id));
}

static void actor_stops(struct worker *worker, struct actor *actor) {
  tb__backlog_return(actor);
  tb__actor_table_remove(&((struct replay_thread *)worker->hook_state)->serial->actors, actor_id(actor));
}

static tb_blob *take_blob(struct serial *serial) {
  uint64_t size;
  serial_must(serial, tb__merge_number(&serial->merge, &size));
  return tb_blob_new(tb__take_data(serial, &serial->data, size).at, size);
}

static int64_t call(struct worker *worker, const tb_syscall *syscall, tb_io *io) {
  struct replay_thread *thread = worker->hook_state;
  struct serial *serial = thread->serial;
  struct entry step = next_step(thread);
  if (UNLIKELY(step.kind != ENTRY_CALL))
    tb__diverge_in_turn(thread, &step, "it called %s", syscall->name);
  if (UNLIKELY(step.hash != tb__call_hash(syscall, io)))
    tb__diverge_thread(thread, "expected another system call, or other input, but it called %s", syscall->name);
  if (UNLIKELY(step.output_size > io->output_size))
    tb__diverge_thread(thread, "expected %s to have room for %" PRIu64 " bytes, but it has room for %zu", syscall->name,
                       step.output_size, io->output_size);
  uint64_t value, error;
  io->output_size = step.output_size;
  serial_must(serial, tb__merge_number(&serial->merge, &value));
  serial_must(serial, tb__merge_number(&serial->merge, &error));
  worker->actor->awaits_outside = error & RESULT_AWAITS_OUTSIDE;
  io->blob = error & RESULT_HAS_BLOB ? take_blob(serial) : NULL;
  serial_must(serial, tb__merge_data(&serial->merge, io->output, io->output_size));
  if (UNLIKELY(thread->logged))
    tb__call_text_library(thread, syscall, io, (int64_t)unzigzag(value));
  errno = (int)(error >> RESULT_ERRNO_SHIFT);
  if (UNLIKELY(is_file_call(syscall)))
    tb__files_learn_wrapped(syscall, io, (int64_t)unzigzag(value));
  return (int64_t)unzigzag(value);
}

const struct hooks *tb__replay_hooks(bool poisoned) {
  static const struct hooks usual = {NULL, turn_ends, actor_spawns, call, actor_stops};
  static const struct hooks filling = {NULL, turn_ends, actor_spawns_poisoned, call, actor_stops};
  return poisoned ? &filling : &usual;
}
