#include "core/run/worker_loop.h"

#include "core/message/routing.h"
#include "core/outside/own_calls.h"
#include "core/run/solo_loop.h"
#include "core/run/turn.h"
#include "core/sched/parking.h"
#include "core/sched/scheduler.h"

#include <sched.h>

#define LOOK_TURNS 128 /* a busy worker reads the clock for the governor this often */
#define CHAOS_SPELL_DRAWS 4096
#define CHAOS_SLEEP_MAX (2 * MILLISECOND)

static inline __attribute__((always_inline)) void receive(struct worker *worker, struct actor *actor,
                                                          struct envelope *envelope) {
  if (UNLIKELY(envelope->kind == ENVELOPE_SPENT))
    return;
  if (LIKELY(envelope->receiver == actor_id(actor))) {
    tb__turn_run(worker, actor, envelope);
    return;
  }
  solo_note_effect(worker, envelope->stamp);
  envelope->stamp = larger(envelope->stamp, actor->stamp); /* at least that of the turn that stopped the receiver */
  tb__drop_undeliverable(worker, envelope);
  tb__outbox_flush(worker);
}

static inline __attribute__((always_inline)) void run_batch(struct worker *worker, struct actor *actor, unsigned most) {
  for (unsigned turns = 1;; turns++) {
    struct envelope *envelope = actor->mailbox.head;
    __builtin_prefetch(envelope_next(envelope));
    receive(worker, actor, envelope);
    bool is_spent = LIKELY(envelope->kind == ENVELOPE_SPENT);
    enum mailbox_state state = is_spent ? mailbox_advance(&actor->mailbox) : MAILBOX_MORE;
    if (LIKELY(is_spent && state != MAILBOX_STUCK))
      envelope_free(worker, envelope);
    else if (state == MAILBOX_STUCK && turns == 1)
      sched_yield(); /* the sender may be waiting for this core */
    if (state == MAILBOX_EMPTY)
      return;
    if (state == MAILBOX_STUCK || turns == most || UNLIKELY(present_order() != ORDER_RUN)) {
      schedule(worker, actor);
      return;
    }
    if (worker->next) { /* it must not wait out a turn that may be long */
      tb__scheduler_share(worker, worker->next);
      worker->next = NULL;
    }
  }
}

static void end_foresight(struct worker *worker) {
  if (worker->foresees && worker->hooks)
    worker->hooks->foresight_ends(worker);
  worker->foresees = false;
  worker->raw_writer.last_stamp = 0;
}

/* The only worker of a run stays solo throughout. */
static void end_solo(struct worker *worker) {
  if (atomic_load_explicit(&tb__solo.worker, memory_order_relaxed) != worker || tb__runtime.worker_count == 1)
    return;
  tb__solo_end(worker);
  if (!run_queue_is_empty(&worker->queue))
    tb__parking_wake_one();
}

/* While it foresees, no other worker has anything queued. */
static void look_around(struct worker *worker) {
  if (worker->foresees)
    return tb__parking_govern(tb__clock(CLOCK_MONOTONIC));
  tb__scheduler_rebalance(worker);
  if (!is_unshared(worker) && tb__parking_go_solo(worker) && worker->hooks)
    worker->hooks->solo_begins(worker);
}

/* For a while, some actors are mostly passed over and others dawdle; then others are. False if this one is to wait. */
static __attribute__((noinline)) bool admit_perversely(struct worker *worker, struct actor *actor) {
  static _Thread_local uint64_t seed, draws;
  seed = seed ? seed : (uint64_t)tb__clock(CLOCK_REALTIME) + worker->index;
  uint64_t draw = blend(seed, ++draws), lot = blend(seed + draws / CHAOS_SPELL_DRAWS, actor->slot) % 8;
  if (!run_queue_is_empty(&worker->queue) && draw % 32 >= (lot < 3 ? 1 : 16)) {
    run_queue_push(&worker->queue, actor);
    return false;
  }
  if (lot == 0 && draw / 32 % (2 + draws / 64) == 0)
    tb__sleep((int64_t)(draw >> 32) % CHAOS_SLEEP_MAX);
  return true;
}

/* A worker's, between batches. */
struct routine {
  uint64_t next_look;
  uint64_t calm_at;    /* its turns will be this many, or more, if its solo brings no surprise until then */
  struct actor *actor; /* to run in the usual way; NULL for a stretch of its solo */
};

static bool is_surprised(struct worker *worker) {
  if (!is_unshared(worker) || !atomic_load_explicit(&tb__solo.surprised, memory_order_relaxed))
    return false;
  atomic_store(&tb__solo.surprised, false);
  return true;
}

/* True if a solo is to go on with its queue as it is. */
static bool stays_calm(struct worker *worker, struct routine *routine) {
  if (is_surprised(worker) || routine->actor || worker->next || !is_unshared(worker) ||
      run_queue_is_empty(&worker->queue) || !run_queue_is_empty(&tb__parking.inbox)) {
    end_foresight(worker);
    return false;
  }
  if (!worker->foresees && worker->hooks)
    worker->hooks->solo_is_calm(worker);
  return true;
}

/* False if the run is over. */
static __attribute__((noinline)) bool find_work(struct worker *worker, struct routine *routine) {
  for (bool was_solo = routine->calm_at;; was_solo = false) {
    if (UNLIKELY(worker_turns(worker) >= routine->next_look)) {
      routine->next_look = worker_turns(worker) + LOOK_TURNS;
      look_around(worker);
    }
    routine->calm_at = worker_turns(worker) + LOOK_TURNS;
    if (was_solo && stays_calm(worker, routine))
      return true;
    is_surprised(worker);
    if (!atomic_load(&worker->is_solo) || UNLIKELY(present_order() != ORDER_RUN))
      end_solo(worker);
    if (UNLIKELY(present_order() != ORDER_RUN) && !tb__parking_follow_order(worker))
      return false;
    if (UNLIKELY(!run_queue_is_empty(&tb__parking.inbox)))
      tb__scheduler_adopt(worker, &tb__parking.inbox); /* so that busy workers do not leave the outside world waiting */
    struct actor *actor = worker->next;
    worker->next = routine->actor = NULL;
    if (is_unshared(worker) && actor)
      run_queue_push(&worker->queue, actor);
    if (is_unshared(worker) && !run_queue_is_empty(&worker->queue))
      return true;
    if (!actor && !run_queue_take(&worker->queue, &actor, 1)) {
      end_solo(worker);
      actor = tb__scheduler_search(worker);
    }
    routine->calm_at = 0;
    if ((routine->actor = actor) && (LIKELY(!tb__runtime.chaos) || admit_perversely(worker, actor)))
      return true;
  }
}

static void *work(void *argument) {
  struct worker *worker = tb__worker = argument;
  pthread_setname_np(pthread_self(), "turnback worker");
  worker->watch = &tb__watch;
  worker->thread_pointer = thread_pointer_here();
  worker->float_modes = float_modes_here();
  worker->stack.high = stack_pointer_here();
  if (worker->hooks && worker->hooks->worker_starts)
    worker->hooks->worker_starts(worker);
  tb__parking_enter(worker);
  struct routine routine = {tb__runtime.worker_count > 1 && !tb__runtime.chaos ? LOOK_TURNS : UINT64_MAX};
  if (tb__runtime.worker_count == 1 && !tb__runtime.chaos)
    tb__solo_begin(worker);
  while (find_work(worker, &routine)) {
    if (!routine.actor && !(routine.actor = tb__solo_run(worker, routine.calm_at)))
      continue;
    end_foresight(worker);
    if (UNLIKELY(present_order() != ORDER_RUN) && routine.actor->mailbox.head->kind != ENVELOPE_SPENT)
      schedule(worker, routine.actor);
    else
      run_batch(worker, routine.actor, tb__runtime.chaos ? 1 : BATCH_TURNS);
  }
  tb__parking_leave(worker);
  /* Thread-local destructors run after this: for one worker after the other, as in a replay. */
  tb__worker = NULL;
  if (worker->index)
    pthread_join(worker[-1].thread, NULL);
  return NULL;
}

void tb__scheduler_start(const struct hooks *hooks, bool parked) {
  tb__parking_reset(parked ? ORDER_PARK : ORDER_RUN);
  cpu_set_t cores = {0};
  tb__runtime.has_one_core = OWN_CALL(sched_getaffinity, 0, sizeof cores, (long)&cores) > 0 && CPU_COUNT(&cores) == 1;
  tb__runtime.workers[0].next = tb__runtime.first_actor;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *worker = &tb__runtime.workers[i];
    worker->hooks = hooks;
    worker->watched = hooks && tb__watcher;
    tb__start_worker_thread(worker, work);
  }
}

void tb__scheduler_join(void) {
  pthread_join(tb__runtime.workers[tb__runtime.worker_count - 1].thread, NULL);
}
