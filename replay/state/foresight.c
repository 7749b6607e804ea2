#include "replay/state/foresight.h"

#include "core/run/turn.h"
#include "replay/state/divergence.h"
#include "tracer/format/identity.h"

/* The turn that is named is the first that may have been wrong. */
static _Noreturn void diverge_in_block(const struct serial *serial, uint64_t last, const char *what) {
  const struct foresight *foresight = &serial->foresight;
  tb__diverge_at(serial, foresight->block_turn, foresight->block_actor,
                 tb__format("in this turn or one of those up to turn %" PRIu64
                            ", %s. They came so fast that the trace has "
                            "one hash for them all; with `record --checksums`, it has each",
                            last, what));
}

void tb__foresight_lacks_actor(const struct serial *serial) {
  diverge_in_block(serial, serial->turn - 1, "a message that was sent when recorded was not");
}

void tb__foresight_stop(struct serial *serial) {
  struct worker *worker = serial->foresight.worker;
  atomic_store_explicit(&worker->is_solo, false, memory_order_relaxed);
  solo_let_go(worker);
  serial->foresight.worker = NULL;
}

static struct actor *listed_actor(struct serial *serial, uint64_t id) {
  struct actor *actor = tb__serial_actor(serial, id);
  if (!actor || actor->hook_state || !mailbox_first(&actor->mailbox))
    tb__diverge_at(serial, serial->turn, id, "expected a message to be waiting for this actor, but none is");
  return actor;
}

/* After an unfinished turn had begun, others may have run the rest of its queue. */
static void take_list(struct serial *serial) {
  struct merge *merge = &serial->merge;
  struct worker *worker = &tb__runtime.workers[serial->recorded.worker];
  if (serial->foresight.worker)
    tb__foresight_stop(serial);
  serial->foresight = (struct foresight){worker, worker->unqueued = listed_actor(serial, merge->queued[0])};
  atomic_store(&worker->queue.head, atomic_load(&worker->queue.tail));
  for (size_t i = 1; i < merge->queued_count && !serial->recorded.unfinished; i++)
    run_queue_push(&worker->queue, listed_actor(serial, merge->queued[i]));
  atomic_store_explicit(&worker->is_solo, true, memory_order_relaxed);
  worker->turns_hash = 0;
}

static void compare_hash(const struct serial *serial, const struct worker *worker, uint64_t recorded, uint64_t last) {
  if (stored_hash(worker->turns_hash) != recorded)
    diverge_in_block(serial, last,
                     "another actor or handler ran than when recorded, or one sent another number of messages");
}

void tb__foresee(struct serial *serial) {
  struct foresight *foresight = &serial->foresight;
  const struct worker *worker = &tb__runtime.workers[serial->recorded.worker];
  if (serial->recorded.lists_queue)
    take_list(serial);
  else if (serial->recorded.unfinished ? !foresight->block_actor : foresight->worker != worker)
    serial->halt(tb__segment_damaged(&serial->merge.segment, "has turns that nothing leads to"));
  const struct mark *last = &serial->merge.summary.last;
  if (serial->recorded.unfinished && last->has_hash && foresight->is_in_block)
    compare_hash(serial, worker, last->hash, serial->turn - 1);
  struct actor *actor = foresight->actor;
  if (UNLIKELY(!actor || !mailbox_first(&actor->mailbox)))
    tb__foresight_lacks_actor(serial);
  const struct envelope *envelope = actor->mailbox.head;
  unsigned method = method_for(serial->worker, actor->class, envelope->message);
  foresight->message = envelope_has_route(envelope) ? promise_message_entry(actor, envelope, method)
                                                    : (struct entry){ENTRY_MESSAGE, method, .sender = envelope->sender};
  serial->recorded.actor = actor_id(actor);
  serial->recorded.message = &foresight->message;
  foresight_enter_block(serial, actor);
}

void tb__foresight_check_block(struct replay_thread *thread) {
  struct serial *serial = thread->serial;
  struct entry hash;
  serial_must(serial, tb__merge_take_hash(&serial->merge, &hash));
  if (hash.kind != ENTRY_HASH || serial->foresee)
    return;
  compare_hash(serial, thread->worker, hash.checksum, thread->turn);
  thread->worker->turns_hash = 0;
  serial->foresight.is_in_block = false;
}

static void choose_next(struct foresight *foresight) {
  struct worker *worker = foresight->worker;
  if (mailbox_first(&foresight->actor->mailbox)) {
    if (++foresight->turns_in_a_row < BATCH_TURNS)
      return;
    run_queue_push(&worker->queue, foresight->actor);
  }
  foresight->turns_in_a_row = 0;
  worker->unqueued = foresight->actor = run_queue_take_unshared(&worker->queue);
}

void tb__foresight_turn_ended(struct replay_thread *thread) {
  if (thread->serial->foresight.worker)
    choose_next(&thread->serial->foresight);
  tb__foresight_check_block(thread);
}
