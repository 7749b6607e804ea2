#include "core/scheduler.h"

#include "core/outbox.h"
#include "core/turn.h"

#include <errno.h>
#include <sched.h>

#define BATCH_TURNS 64 /* then an actor goes to the back of the queue, so a flood starves no one */
#define STEAL_MAX 64
#define SEARCH_ROUNDS 32
#define SPINS_A_ROUND 64
#define CHAOS_SPELL_DRAWS 4096
#define CHAOS_NAP_MAX (2 * MILLISECOND)

enum order {
  ORDER_RUN,
  ORDER_PARK,
  ORDER_END,
};

static struct {
  _Alignas(CACHE_LINE) _Atomic(enum order) order; /* written under the lock; a worker that sees a change takes that */

  /* A worker pushes and then reads these; a sleeper changes these and then reads the queues. All four steps are
   * sequentially consistent, so at least one of the two sees the other, and no actor is left unnoticed. */
  _Alignas(CACHE_LINE) _Atomic unsigned sleeping; /* written under the lock; not those already told to wake */
  _Atomic unsigned searching;

  _Alignas(CACHE_LINE) struct run_queue inbox; /* actors that sources have made runnable */

  _Alignas(CACHE_LINE) pthread_mutex_t lock;
  pthread_cond_t work, resumed, stopped;
  unsigned wakeups, parked, ended;
  int expected; /* open sources that keep the run going */
} pool = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .work = PTHREAD_COND_INITIALIZER,
    .resumed = PTHREAD_COND_INITIALIZER,
    .stopped = PTHREAD_COND_INITIALIZER,
};

static enum order present_order(void) {
  return atomic_load_explicit(&pool.order, memory_order_relaxed);
}

static void wake_one(void) {
  if (!atomic_load(&pool.sleeping) || atomic_load(&pool.searching))
    return;
  pthread_mutex_lock(&pool.lock);
  if (atomic_load(&pool.sleeping)) {
    atomic_fetch_sub(&pool.sleeping, 1);
    atomic_fetch_add(&pool.searching, 1);
    pool.wakeups++;
    pthread_cond_signal(&pool.work);
  }
  pthread_mutex_unlock(&pool.lock);
}

void tb__scheduler_share(struct worker *worker, struct actor *actor) {
  tb__run_queue_push(&worker->queue, actor);
  wake_one();
}

void tb__scheduler_inject(struct actor *actor) {
  tb__run_queue_push(&pool.inbox, actor);
  wake_one();
}

static void end_locked(void) {
  atomic_store(&pool.order, ORDER_END);
  pthread_cond_broadcast(&pool.work);
  pthread_cond_broadcast(&pool.resumed);
  pthread_cond_signal(&pool.stopped);
}

void tb__scheduler_end(void) {
  pthread_mutex_lock(&pool.lock);
  end_locked();
  pthread_mutex_unlock(&pool.lock);
}

static bool any_queued(void) {
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    if (!run_queue_is_empty(&tb__runtime.workers[i].queue))
      return true;
  return !run_queue_is_empty(&pool.inbox);
}

void tb__scheduler_expect(int change) {
  pthread_mutex_lock(&pool.lock);
  pool.expected += change;
  if (!pool.expected && atomic_load(&pool.sleeping) == tb__runtime.worker_count)
    end_locked();
  pthread_mutex_unlock(&pool.lock);
}

static void announce(struct worker *worker, bool awake) {
  if (worker->seam && worker->seam->worker_wakes)
    (awake ? worker->seam->worker_wakes : worker->seam->worker_rests)(worker);
}

/* The worker counts as searching before and after. The last one to fall asleep ends the run, unless a source may yet
 * send. */
static void sleep_until_needed(struct worker *worker) {
  announce(worker, false);
  pthread_mutex_lock(&pool.lock);
  atomic_fetch_sub(&pool.searching, 1);
  unsigned sleeping = atomic_fetch_add(&pool.sleeping, 1) + 1;
  if (any_queued()) {
    atomic_fetch_sub(&pool.sleeping, 1);
    atomic_fetch_add(&pool.searching, 1);
  } else {
    if (sleeping == tb__runtime.worker_count && !pool.expected)
      end_locked();
    pthread_cond_signal(&pool.stopped);
    while (!pool.wakeups && present_order() != ORDER_END)
      pthread_cond_wait(&pool.work, &pool.lock);
    if (pool.wakeups)
      pool.wakeups--;
  }
  pthread_mutex_unlock(&pool.lock);
  announce(worker, true);
}

static struct actor *steal(struct worker *worker) {
  struct actor *loot[STEAL_MAX];
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *victim = &tb__runtime.workers[(worker->index + i) % tb__runtime.worker_count];
    size_t count = tb__run_queue_take(i ? &victim->queue : &pool.inbox, loot, STEAL_MAX);
    for (size_t k = 1; k < count; k++)
      tb__run_queue_push(&worker->queue, loot[k]);
    if (count)
      return loot[0];
  }
  return NULL;
}

/* Returns an actor from another worker, or NULL when there is an order to heed. */
static struct actor *search(struct worker *worker) {
  struct actor *actor = NULL;
  atomic_fetch_add(&pool.searching, 1);
  for (unsigned round = 1; present_order() == ORDER_RUN && !(actor = steal(worker)); round++) {
    if (round % SEARCH_ROUNDS == 0)
      sleep_until_needed(worker);
    else
      for (int spin = 0; spin < SPINS_A_ROUND; spin++)
        spin_hint();
  }
  atomic_fetch_sub(&pool.searching, 1);
  if (actor && any_queued())
    wake_one(); /* no one was woken for what was pushed while this worker searched */
  return actor;
}

static inline void receive(struct worker *worker, struct actor *actor, struct envelope *envelope) {
  if (UNLIKELY(envelope->kind == ENVELOPE_SPENT))
    return;
  if (LIKELY(envelope->receiver == actor_id(actor))) {
    tb__turn_run(worker, actor, envelope);
    return;
  }
  envelope->stamp = larger(envelope->stamp, actor->stamp); /* at least that of the turn that stopped the receiver */
  tb__drop_undeliverable(worker, envelope);
  tb__outbox_flush(worker);
}

static inline __attribute__((always_inline)) void run_batch(struct worker *worker, struct actor *actor, unsigned most) {
  for (unsigned turns = 1;; turns++) {
    struct envelope *envelope = actor->mailbox.head;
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

/* Parks while a safepoint lasts. Returns false if the run is over. */
static bool heed_order(void) {
  pthread_mutex_lock(&pool.lock);
  pool.parked++;
  pthread_cond_signal(&pool.stopped);
  while (present_order() == ORDER_PARK)
    pthread_cond_wait(&pool.resumed, &pool.lock);
  pool.parked--;
  bool go_on = present_order() == ORDER_RUN;
  pthread_mutex_unlock(&pool.lock);
  return go_on;
}

/* So that busy workers do not leave the outside world waiting. */
static void adopt_from_inbox(struct worker *worker) {
  struct actor *arrivals[STEAL_MAX];
  size_t count = tb__run_queue_take(&pool.inbox, arrivals, STEAL_MAX);
  for (size_t i = 0; i < count; i++)
    schedule(worker, arrivals[i]);
}

/* One turn at a time. For a while, some actors are mostly passed over and others dawdle; then others are. */
static __attribute__((noinline)) void run_perversely(struct worker *worker, struct actor *actor) {
  static _Thread_local uint64_t seed, draws;
  seed = seed ? seed : (uint64_t)tb__clock(CLOCK_REALTIME) + worker->index;
  uint64_t draw = blend(seed, ++draws), lot = blend(seed + draws / CHAOS_SPELL_DRAWS, actor->slot) % 8;
  if (!run_queue_is_empty(&worker->queue) && draw % 32 >= (lot < 3 ? 1 : 16)) {
    tb__run_queue_push(&worker->queue, actor);
    return;
  }
  if (lot == 0 && draw / 32 % (2 + draws / 64) == 0)
    tb__sleep((int64_t)(draw >> 32) % CHAOS_NAP_MAX);
  run_batch(worker, actor, 1);
}

static void *work(void *argument) {
  struct worker *worker = tb__worker = argument;
  pthread_setname_np(pthread_self(), "turnback worker");
  announce(worker, true);
  while (LIKELY(present_order() == ORDER_RUN) || heed_order()) {
    if (UNLIKELY(!run_queue_is_empty(&pool.inbox)))
      adopt_from_inbox(worker);
    struct actor *actor = worker->next;
    worker->next = NULL;
    if (!actor && !tb__run_queue_take(&worker->queue, &actor, 1) && !(actor = search(worker)))
      continue;
    if (UNLIKELY(tb__runtime.chaos))
      run_perversely(worker, actor);
    else
      run_batch(worker, actor, BATCH_TURNS);
  }
  announce(worker, false);

  pthread_mutex_lock(&pool.lock);
  bool last = ++pool.ended == tb__runtime.worker_count;
  pthread_mutex_unlock(&pool.lock);
  if (last && worker->seam && worker->seam->run_ends)
    worker->seam->run_ends();
  tb__worker = NULL; /* thread-local destructors run after this */
  return NULL;
}

void tb__scheduler_start(const struct seam *seam) {
  atomic_store(&pool.order, ORDER_RUN);
  atomic_store(&pool.sleeping, 0);
  atomic_store(&pool.searching, 0);
  pool.wakeups = pool.ended = 0;
  atomic_store(&pool.inbox.head, atomic_load(&pool.inbox.tail)); /* an earlier run may have left some */
  tb__runtime.workers[0].next = tb__runtime.first_actor;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *worker = &tb__runtime.workers[i];
    worker->seam = seam;
    worker->thread = tb__start_turn_thread(work, worker);
  }
}

void tb__scheduler_join(void) {
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    pthread_join(tb__runtime.workers[i].thread, NULL);
}

static bool all_stopped(void) {
  return present_order() == ORDER_PARK && pool.parked + atomic_load(&pool.sleeping) == tb__runtime.worker_count;
}

bool tb__safepoint_begin(int64_t patience) {
  struct timespec deadline = to_timespec(tb__clock(CLOCK_MONOTONIC) + patience);
  pthread_mutex_lock(&pool.lock);
  if (present_order() == ORDER_RUN)
    atomic_store(&pool.order, ORDER_PARK);
  while (present_order() == ORDER_PARK && !all_stopped())
    if (pthread_cond_clockwait(&pool.stopped, &pool.lock, CLOCK_MONOTONIC, &deadline) == ETIMEDOUT)
      break;
  bool reached = all_stopped();
  pthread_mutex_unlock(&pool.lock);
  if (!reached)
    tb__safepoint_end();
  return reached;
}

void tb__safepoint_end(void) {
  pthread_mutex_lock(&pool.lock);
  if (present_order() == ORDER_PARK)
    atomic_store(&pool.order, ORDER_RUN);
  pthread_cond_broadcast(&pool.resumed);
  pthread_mutex_unlock(&pool.lock);
}
