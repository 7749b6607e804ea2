#include "tracer/program/foresight.h"

#include "core/actor/actor.h"
#include "core/sched/parking.h"
#include "tracer/format/raw_entries.h"
#include "tracer/program/connection.h"

/* Slower turns gain nothing by it, and written ones locate a divergence better. */
#define SHORT_TURNS_MIN 63 /* of `turns_between_looks` */

/* To look at a queue and list it costs about as much as to write a turn for each of its actors. */
#define TURNS_FOR_EACH_LISTED 4

/* A short run is all written out, so that another build can follow it as far as possible. */
#define TURNS_BEFORE_FORESIGHT 65536

static _Atomic(struct worker *) foreseer; /* its clearing pairs with a waker's load, and follows the floor's rise */

static struct worker_log *log_of(const struct worker *worker) {
  return worker->watch ? worker->watch->state : NULL;
}

#define EACH_QUEUED(worker, name)                                                                          \
  for (uint64_t at_ = atomic_load(&(worker)->queue.head); at_ < atomic_load(&(worker)->queue.tail); at_++) \
    for (const struct actor *(name) = run_queue_at(&(worker)->queue, at_); (name); (name) = NULL)

void tb__foresight_solo_begins(struct worker *worker) {
  uint64_t level = 0;
  for (const struct worker *each = tb__runtime.workers; each < tb__runtime.workers + tb__runtime.worker_count; each++)
    level = larger(level, larger(each->stamp, log_of(each) ? log_of(each)->clock : 0));
  tb__floor_raise(tb__tracing.buffers, level);
  worker->solo_stamp = level + 1;
}

/* Then so were all behind it, and a replay has the same messages there, in the same order. */
static bool has_only_solo_mail(const struct worker *worker, const struct actor *actor) {
  const struct envelope *first = actor->mailbox.head;
  return first->stamp >= worker->solo_stamp && first->kind != ENVELOPE_SPENT && first->receiver == actor->plain_id;
}

static bool others_have_work(const struct worker *worker) {
  for (const struct worker *each = tb__runtime.workers; each < tb__runtime.workers + tb__runtime.worker_count; each++)
    if (each != worker && !run_queue_is_empty(&each->queue))
      return true;
  return !run_queue_is_empty(&tb__parking.inbox);
}

static bool has_short_turns(const struct worker_log *log) {
  return log->turns_between_looks >= SHORT_TURNS_MIN;
}

void tb__foresight_solo_is_calm(struct worker *worker) {
  struct worker_log *log = log_of(worker);
  uint64_t turns = worker_turns(worker);
  if (turns < larger(TURNS_BEFORE_FORESIGHT, log->foresees_from) || !has_short_turns(log) ||
      !worker->raw_writer.limit || others_have_work(worker))
    return;
  log->foresees_from = turns;
  EACH_QUEUED(worker, actor) {
    log->foresees_from += TURNS_FOR_EACH_LISTED;
    if (!has_only_solo_mail(worker, actor))
      return;
  }
  worker->foresees = log->owes_list = true;
  atomic_store(&foreseer, worker);
}

static void write_between_turns(struct worker *worker, uint8_t kind, uint64_t value) {
  struct raw_entry raw = raw_entry_of(kind, value);
  atomic_init(&raw.end, 1);
  tb__tracing_write(worker, raw);
}

void tb__foresight_begin_block(struct worker *worker, const struct actor *actor) {
  struct worker_log *log = log_of(worker);
  if (log->owes_list) {
    write_between_turns(worker, RAW_QUEUED, actor_id(actor));
    EACH_QUEUED(worker, queued) {
      write_between_turns(worker, RAW_QUEUED, actor_id(queued));
    }
  } else {
    write_between_turns(worker, RAW_HASH, worker->turns_hash);
  }
  log->owes_list = false;
  worker->turns_hash = 0;
  if (!has_short_turns(log))
    solo_surprise();
}

/* No other worker's turn may be numbered among the foreseen ones. */
void tb__foresight_ends(struct worker *worker) {
  if (!log_of(worker)->owes_list)
    write_between_turns(worker, RAW_HASH, worker->turns_hash);
  if (tb__runtime.worker_count > 1)
    tb__floor_raise(tb__tracing.buffers, worker->stamp);
  atomic_store(&foreseer, NULL);
}

/* The soloist begins no foreseen turn after the one that it is in. */
__attribute__((no_sanitize("thread"))) void tb__foresight_come_after(void) {
  const volatile struct worker *soloist = atomic_load(&foreseer);
  if (soloist)
    tb__floor_raise(tb__tracing.buffers, soloist->stamp);
}
