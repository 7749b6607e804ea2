#include "core/run/worker_loop.h"

#include "core/message/routing.h"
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
    enum mailbox_state state = mailbox_advance(&actor->mailbox);
    if (LIKELY(state != MAILBOX_STUCK))
      envelope_free(worker, envelope);
    else if (turns == 1)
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
}

/* Its first message is not to be left to a soloist: it is a source, or it may have been left in some state by a race.
 */
static inline bool needs_care(const struct actor *actor) {
  return actor->mailbox.head->receiver != actor->plain_id || actor->mailbox.head->kind == ENVELOPE_SPENT;
}

/* Gives the actor back if its latest turn has brought a surprise. Its envelope is then still there, and spent. */
static inline __attribute__((always_inline)) struct actor *run_batch_solo(struct worker *worker, struct actor *actor) {
  for (unsigned turns = 1;; turns++) {
    struct envelope *envelope = actor->mailbox.head;
    tb__turn_run(worker, actor, envelope);
    if (UNLIKELY(!is_unshared(worker) || atomic_load_explicit(&tb__solo.surprised, memory_order_relaxed)))
      return actor;
    struct envelope *next = envelope_next(envelope);
    envelope_free(worker, envelope);
    if (!next) {
      atomic_store_explicit(&actor->mailbox.tail, NULL, memory_order_relaxed);
      return NULL;
    }
    actor->mailbox.head = next;
    __builtin_prefetch(envelope_next(next));
    if (UNLIKELY(turns == BATCH_TURNS || next->receiver != actor->plain_id)) {
      run_queue_push(&worker->queue, actor);
      return NULL;
    }
  }
}

/* Whether the solo can go on as it was. */
static __attribute__((noinline)) bool look_up(struct worker *worker) {
  if (tb__runtime.worker_count > 1 && worker->foresees)
    tb__parking_govern(tb__clock(CLOCK_MONOTONIC));
  else if (tb__runtime.worker_count > 1)
    tb__scheduler_rebalance(worker);
  if (worker->next || atomic_load(&tb__solo.surprised))
    return false;
  if (!worker->foresees && worker->hooks)
    worker->hooks->solo_is_calm(worker);
  return true;
}

/* Works off the queue until there is a surprise. Gives an actor that is to be run in the usual way, if there is one. */
static inline __attribute__((always_inline)) struct actor *run_solo(struct worker *worker) {
  struct actor *actor;
  for (uint64_t next_look = worker_turns(worker) + LOOK_TURNS; (actor = run_queue_take_unshared(&worker->queue));) {
    if (UNLIKELY(needs_care(actor) || (actor = run_batch_solo(worker, actor))))
      break;
    if (LIKELY(worker_turns(worker) < next_look))
      continue;
    if (!look_up(worker))
      break;
    next_look = worker_turns(worker) + LOOK_TURNS;
  }
  end_foresight(worker);
  return actor;
}

/* The only worker of a run stays solo throughout. */
static void end_solo(struct worker *worker) {
  if (atomic_load_explicit(&tb__solo.worker, memory_order_relaxed) != worker || tb__runtime.worker_count == 1)
    return;
  tb__solo_end(worker);
  if (!run_queue_is_empty(&worker->queue))
    tb__parking_wake_one();
}

static __attribute__((noinline)) void look_around(struct worker *worker) {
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

static void *work(void *argument) {
  struct worker *worker = tb__worker = argument;
  pthread_setname_np(pthread_self(), "turnback worker");
  worker->watch = &tb__watch;
  worker->thread_pointer = thread_pointer_here();
  worker->float_modes = float_modes_here();
  worker->stack.high = stack_pointer_here(); /* every turn is called from this very frame */
  if (worker->hooks && worker->hooks->worker_starts)
    worker->hooks->worker_starts(worker);
  tb__parking_enter(worker);
  unsigned batch = tb__runtime.chaos ? 1 : BATCH_TURNS;
  uint64_t next_look = tb__runtime.worker_count > 1 && !tb__runtime.chaos ? LOOK_TURNS : UINT64_MAX;
  if (tb__runtime.worker_count == 1 && !tb__runtime.chaos)
    tb__solo_begin(worker);
  for (;;) {
    if (is_unshared(worker) && atomic_load_explicit(&tb__solo.surprised, memory_order_relaxed))
      atomic_store(&tb__solo.surprised, false);
    if (!atomic_load(&worker->is_solo) || UNLIKELY(present_order() != ORDER_RUN))
      end_solo(worker);
    if (UNLIKELY(present_order() != ORDER_RUN) && !tb__parking_follow_order(worker))
      break;
    if (UNLIKELY(worker_turns(worker) >= next_look)) {
      next_look = worker_turns(worker) + LOOK_TURNS;
      look_around(worker);
      continue;
    }
    if (UNLIKELY(!run_queue_is_empty(&tb__parking.inbox)))
      tb__scheduler_adopt(worker, &tb__parking.inbox); /* so that busy workers do not leave the outside world waiting */
    struct actor *actor = worker->next;
    worker->next = NULL;
    if (is_unshared(worker) && (actor || !run_queue_is_empty(&worker->queue))) {
      if (actor)
        run_queue_push(&worker->queue, actor);
      if (!(actor = run_solo(worker)))
        continue;
    } else if (!actor && !run_queue_take(&worker->queue, &actor, 1)) {
      end_solo(worker);
      if (!(actor = tb__scheduler_search(worker)))
        continue;
    }
    if (LIKELY(!tb__runtime.chaos) || admit_perversely(worker, actor))
      run_batch(worker, actor, batch);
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
