#include "replay/run/hurry.h"

#include "core/run/stretch.h"
#include "replay/state/divergence.h"
#include "replay/state/foresight.h"
#include "replay/state/thread_context.h"

struct hurry {
  struct serial *serial;
  struct replay_thread *thread;
  struct status_page *status_page;
  uint64_t next, taken, target; /* turns: the next, the first that is not yet taken from the merge, and the last + 1 */
};

static __attribute__((noinline)) bool take_more(struct hurry *hurry, const struct actor *actor) {
  struct serial *serial = hurry->serial;
  uint64_t count = hurry->target - hurry->next;
  serial->turn = hurry->next;
  tb__foresight_check_block(hurry->thread);
  serial_must(serial, tb__merge_take_simple(&serial->merge, &count));
  if (count)
    foresight_enter_block(serial, actor);
  hurry->taken += count;
  return count;
}

static inline __attribute__((always_inline)) bool admit(void *context, struct worker *worker, struct actor *actor,
                                                        unsigned left_in_a_row) {
  struct hurry *hurry = context;
  uint64_t turn = hurry->next;
  if (UNLIKELY(turn == hurry->taken) && !take_more(hurry, actor)) {
    hurry->serial->foresight.turns_in_a_row = BATCH_TURNS - left_in_a_row;
    return false;
  }
  struct replay_thread *thread = hurry->thread;
  struct status_page *status_page = hurry->status_page;
  hurry->next = turn + 1;
  hurry->serial->turn = thread->turn = turn;
  thread->stamp++;
  worker->stamp = REPLAYED_STAMP | turn;
  atomic_store_explicit(&status_page->turn, turn, memory_order_relaxed);
  atomic_store_explicit(&status_page->running, turn, memory_order_relaxed);
  thread->envelope = actor->mailbox.head;
  if (thread->recorded.actor != actor_id(actor)) {
    thread->recorded.actor = actor_id(actor);
    status_page_show(status_page, thread->actor = actor);
  }
  if (UNLIKELY(!actor->unchecked))
    actor->unchecked = turn;
  return true;
}

static inline bool end_replayed(void *context, struct worker *worker, uint64_t method) {
  const struct hurry *hurry = context;
  if (UNLIKELY(hurry->serial->merge.bare_sent != ANY_SENT || hurry->thread->output_hash))
    return false;
  turn_hash(worker, method);
  return true;
}

static void tb__turn_run_replayed(struct worker *worker, struct hurry *hurry) {
  static const struct stretch_rules rules = {.may_be_watched = true, .admits = admit, .ends = end_replayed};
  SINK_TO_TURN_DEPTH(worker);
  struct foresight *foresight = &hurry->serial->foresight;
  worker->unqueued = NULL;
  worker->unqueued = foresight->actor =
      run_stretch(&rules, hurry, worker, foresight->actor, BATCH_TURNS - foresight->turns_in_a_row, 0);
}

void tb__hurry(struct serial *serial, uint64_t target) {
  struct foresight *foresight = &serial->foresight;
  struct worker *worker = foresight->worker;
  if (!worker || !foresight->actor || serial->suspended || serial->envelope || serial->turn >= target)
    return;
  if (!serial->merge.reading) /* the last turn ended its segment, and with it the stretch */
    return;
  struct replay_thread *thread = &serial->threads[worker->index];
  struct hurry hurry = {serial, thread, serial->status_page, serial->turn, serial->turn, target};
  if (!is_in_context(thread) || !thread->recorded.is_foreseen || !take_more(&hurry, foresight->actor))
    return;
  thread->state = THREAD_RUNNING;
  if (UNLIKELY(!call_in_context(thread, (void (*)(void))tb__turn_run_replayed, &hurry, NULL)))
    tb__diverge_thread(thread, "expected the turn to end, but it waits for a lock");
  thread->state = THREAD_IDLE;
  serial->progress++;
  serial->actor = thread->actor;
  serial->turn = hurry.next;
  atomic_store_explicit(&serial->status_page->turn, serial->turn, memory_order_relaxed);
  if (hurry.next != hurry.taken)
    tb__foresight_lacks_actor(serial);
  tb__foresight_check_block(thread);
}
