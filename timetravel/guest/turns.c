#include "timetravel/guest/turns.h"

#include "core/actor/source.h"
#include "core/run/lifecycle.h"
#include "core/run/runtime.h"
#include "core/run/turn_steps.h"
#include "snapshot/program/requests.h"
#include "timetravel/guest/baton.h"
#include "timetravel/guest/fork_advice.h"
#include "timetravel/guest/isolation.h"
#include "timetravel/guest/replaying.h"
#include "timetravel/guest/serving.h"
#include "timetravel/guest/signals.h"
#include "tracer/program/blame.h"
#include "tracer/program/connection.h"
#include "tracer/program/tracing.h"

/* Each loss has held a thread up. More than so many in that time are more than a service should bear. */
#define LOSSES_MAX 8
#define LOSS_WINDOW (60 * SECOND)

struct guest_turns tb__guest_turns;

static const struct hooks *hooks;
static struct envelope *envelope; /* which every turn uses */

bool tb__guest_turns_open(struct guest_thread *first) {
  if (tb__runtime_open(&tb__guest_class, &first, NULL, 1) != STATUS_OK)
    return false;
  struct worker *worker = tb__runtime.workers;
  tb__runtime.is_guest = true;
  worker->after_handler = NULL;
  if (!tb__isolation_open(worker) || !(hooks = worker->hooks = tb__tracing_begin()))
    return false;
  hooks->worker_starts(worker);
  tb__guest_turns.log = this_worker_log();
  tb__watch.state = NULL;
  first->actor = tb__runtime.first_actor;
  envelope = tb__envelope_from_outside(&tb__wake_message, NULL);
  return true;
}

static void end_turn(struct worker *worker) {
  struct actor *actor = worker->actor;
  tb__guest_turns.owner = NULL;
  worker->actor = NULL;
  worker->actor_id = 0;
  hooks->turn_ends(worker);
  if (UNLIKELY(worker->stopping)) {
    tb__actor_destroy(worker, actor);
    tb__actor_retire(worker, actor);
  }
  worker->stopping = false;
}

void tb__guest_turn_begin(struct guest_thread *thread, const struct wake *wake) {
  struct worker *worker = tb__worker = tb__runtime.workers;
  tb__guest_turns.owner ? end_turn(worker) : hooks->worker_wakes(worker);
  memcpy(envelope->args, wake, sizeof *wake);
  envelope_address(envelope, actor_ref(thread->actor, 0));
  turn_open(worker, envelope);
  hooks->turn_begins(worker, thread->actor, envelope, 1);
  tb__guest_turns.log->turns_between_looks = CALLS_A_TURN; /* so many entries need no look at the ring */
  worker->actor = thread->actor;
  worker->actor->turns++;
  tb__guest_turns.owner = thread;
  tb__guest_turns.calls = 0;
}

void tb__guest_turn_end(void) {
  if (!tb__guest_turns.owner)
    return;
  end_turn(tb__runtime.workers);
  hooks->worker_rests(tb__runtime.workers);
}

void tb__guest_turn_blame(void) {
  tb__wake_name((const struct wake *)envelope->args);
  tb__blame_turn(tb__runtime.workers);
}

/* ---- Snapshots. Every other thread has crossed, so the clone's memory has all that there is to them. ---- */

static void replay_if_restored(int controller) {
  if (controller >= 0)
    tb__guest_serve_controller(controller);
}

static void take_first(void) {
  replay_if_restored(tb__snapshot_before_turns());
}

static void answer(void) {
  bool is_busy = tb__baton_has_loose_threads();
  if (tb__tracing.buffers->request == REQUEST_SNAPSHOT)
    tb__fork_advice_lift();
  replay_if_restored(tb__answer_between_turns(is_busy));
  tb__fork_advice_renew();
  tb__baton_be_patient(!is_busy);
}

static void run_apart(struct guest_thread *thread, void (*function)(void)) {
  tb__guest_use_mask(thread, UINT64_MAX);
  tb__run_apart(function);
  tb__guest_use_mask(thread, 0);
}

void tb__guest_take_first_snapshot(struct guest_thread *thread) {
  run_apart(thread, take_first);
}

void tb__guest_answer_recorder(struct guest_thread *thread) {
  uint32_t request = atomic_load_explicit(&tb__tracing.buffers->request, memory_order_relaxed);
  if (UNLIKELY(request == REQUEST_SNAPSHOT || request == REQUEST_DIGEST))
    run_apart(thread, answer);
  if (UNLIKELY(atomic_load_explicit(&tb__tracing.buffers->loss, memory_order_relaxed)))
    tb__guest_set_free();
}

/* ---- What cannot be recorded ---- */

void tb__guest_lose_track(void) {
  static int64_t window_began;
  static unsigned losses;
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  if (tb__guest.is_free)
    return;
  if (now - window_began > LOSS_WINDOW) {
    window_began = now;
    losses = 0;
  }
  tb__tracing.buffers->stalled_by_spinning = true;
  tb__tracing_stall(tb__runtime.workers);
  tb__baton_be_patient(false);
  if (++losses < LOSSES_MAX)
    return;
  tb__tracing_warn("the program's threads keep computing or spinning with no system call, so recording has stopped");
  tb__guest_set_free();
}

/* The threads are let go first, since a handler of the program's may block the signal of a trap. */
void tb__guest_set_free(void) {
  if (tb__guest.is_free)
    return;
  tb__guest_turn_end();
  tb__guest.is_free = true;
  tb__tracing.buffers->fault_turn = 0;
  EACH_GUEST_THREAD(thread) {
    thread->watched = false;
  }
  tb__guest_signals_close();
  tb__tracing_lose(LOSS_UNRECORDABLE);
  tb__tracing_tell(NOTE_LOOK, 0, 0);
}
