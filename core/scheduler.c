#include "core/scheduler.h"

#include "core/governor.h"
#include "core/outbox.h"
#include "core/turn.h"

#include <errno.h>
#include <sched.h>

#define BATCH_TURNS 64 /* then an actor goes to the back of the queue, so a flood starves no one */
#define STEAL_MAX 64
#define LOOK_TURNS 128 /* a busy worker reads the clock for the governor this often */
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
  _Atomic unsigned
      width; /* how many workers may be awake. Written under the lock, as is the next; they order nothing. */
  _Atomic int64_t window_start; /* the governor's; 0 after the program has been idle */

  /* A worker pushes and then reads these; a sleeper changes these and then reads the queues. All four steps are
   * sequentially consistent, so at least one of the two sees the other, and no actor is left unnoticed. */
  _Alignas(CACHE_LINE) _Atomic unsigned sleeping; /* written under the lock; not those already told to wake */
  _Atomic unsigned searching;

  _Alignas(CACHE_LINE) struct run_queue inbox; /* actors that sources have made runnable, or a worker has left */
  pthread_mutex_t inbox_lock;                  /* for pushing */

  _Alignas(CACHE_LINE) pthread_mutex_t lock;
  pthread_cond_t work, resumed, stopped;
  unsigned wakeups, parked, ended;
  bool watched; /* a sleeper is minding the governor, in case all who are awake are in long turns */
  struct governor governor;
  uint64_t window_turns;
  int expected; /* open sources that keep the run going */

  _Alignas(CACHE_LINE) _Atomic int64_t relieved_at; /* these two order nothing */
  _Atomic uint64_t turns_when_relieved[WORKERS_MAX];
} pool = {
    .inbox_lock = PTHREAD_MUTEX_INITIALIZER,
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .work = PTHREAD_COND_INITIALIZER,
    .resumed = PTHREAD_COND_INITIALIZER,
    .stopped = PTHREAD_COND_INITIALIZER,
};

static enum order present_order(void) {
  return atomic_load_explicit(&pool.order, memory_order_relaxed);
}

/* How many more workers may be awake; below 0 if too many are. */
static int vacancies(void) {
  return (int)(atomic_load_explicit(&pool.width, memory_order_relaxed) + atomic_load(&pool.sleeping)) -
         (int)tb__runtime.worker_count;
}

static void wake_one_locked(void) {
  if (vacancies() <= 0)
    return;
  atomic_fetch_sub(&pool.sleeping, 1);
  atomic_fetch_add(&pool.searching, 1);
  pool.wakeups++;
  pthread_cond_signal(&pool.work);
}

static void wake_one(void) {
  if (vacancies() <= 0 || atomic_load(&pool.searching))
    return;
  pthread_mutex_lock(&pool.lock);
  wake_one_locked();
  pthread_mutex_unlock(&pool.lock);
}

void tb__scheduler_share(struct worker *worker, struct actor *actor) {
  run_queue_push(&worker->queue, actor);
  if (atomic_load_explicit(&pool.width, memory_order_relaxed) == 1)
    return;
  run_queue_announce(&worker->queue);
  wake_one();
}

void tb__scheduler_inject(struct actor *actor) {
  pthread_mutex_lock(&pool.inbox_lock);
  run_queue_push(&pool.inbox, actor);
  run_queue_announce(&pool.inbox);
  pthread_mutex_unlock(&pool.inbox_lock);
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

static void govern_locked(int64_t now) {
  int64_t start = atomic_load(&pool.window_start);
  if (start && now - start < GOVERNOR_WINDOW)
    return;
  uint64_t turns = tb__turns_so_far();
  if (start)
    atomic_store(&pool.width, tb__govern(&pool.governor, (uint64_t)((double)(turns - pool.window_turns) /
                                                                    (double)(now - start) * SECOND)));
  atomic_store(&pool.window_start, now);
  pool.window_turns = turns;
  if (vacancies() > 0 && any_queued())
    wake_one_locked();
  else if (!pool.watched && atomic_load(&pool.width) < tb__runtime.worker_count)
    pthread_cond_signal(&pool.work); /* so that a sleeper takes up the watch */
}

static void stop_governing_locked(void) {
  pool.governor = governor_for(tb__runtime.worker_count);
  atomic_store(&pool.width, tb__runtime.worker_count);
  atomic_store(&pool.window_start, 0);
}

static void wait_for_wakeup_locked(void) {
  while (!pool.wakeups && present_order() != ORDER_END) {
    if (pool.watched || atomic_load(&pool.width) == tb__runtime.worker_count) {
      pthread_cond_wait(&pool.work, &pool.lock);
      continue;
    }
    struct timespec deadline = to_timespec(atomic_load(&pool.window_start) + GOVERNOR_WINDOW * 3 / 2);
    pool.watched = true;
    if (pthread_cond_clockwait(&pool.work, &pool.lock, CLOCK_MONOTONIC, &deadline) == ETIMEDOUT &&
        atomic_load(&pool.window_start))
      govern_locked(tb__clock(CLOCK_MONOTONIC));
    pool.watched = false;
  }
  pool.wakeups -= pool.wakeups > 0;
  if (!pool.watched && atomic_load(&pool.width) < tb__runtime.worker_count)
    pthread_cond_signal(&pool.work);
}

/* The worker counts as searching before and after. The last one to fall asleep ends the run, unless a source may yet
 * send. */
static void sleep_until_needed(struct worker *worker) {
  announce(worker, false);
  pthread_mutex_lock(&pool.lock);
  atomic_fetch_sub(&pool.searching, 1);
  bool all_sleep = atomic_fetch_add(&pool.sleeping, 1) + 1 == tb__runtime.worker_count;
  if (vacancies() > 0 && any_queued()) {
    atomic_fetch_sub(&pool.sleeping, 1);
    atomic_fetch_add(&pool.searching, 1);
  } else {
    if (all_sleep)
      stop_governing_locked();
    if (all_sleep && !pool.expected)
      end_locked();
    pthread_cond_signal(&pool.stopped);
    wait_for_wakeup_locked();
  }
  pthread_mutex_unlock(&pool.lock);
  announce(worker, true);
}

/* How a worker that has work of its own takes on more. */
static void adopt(struct worker *worker, struct run_queue *queue) {
  struct actor *arrivals[STEAL_MAX];
  size_t count = run_queue_take(queue, arrivals, STEAL_MAX);
  for (size_t i = 0; i < count; i++)
    schedule(worker, arrivals[i]);
  if (any_queued())
    wake_one(); /* this worker may have been woken for more than it took, and has not come by way of a search */
}

/* A busy worker never searches. So once in a window, one of them takes what is queued behind a turn as long as that. */
static void relieve_long_turns(struct worker *worker, int64_t now) {
  int64_t last = atomic_load_explicit(&pool.relieved_at, memory_order_relaxed);
  if (now - last < GOVERNOR_WINDOW || !atomic_compare_exchange_strong(&pool.relieved_at, &last, now))
    return;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *other = &tb__runtime.workers[i];
    uint64_t before = atomic_exchange(&pool.turns_when_relieved[i], worker_turns(other));
    while (other != worker && worker_turns(other) == before && !run_queue_is_empty(&other->queue))
      adopt(worker, &other->queue);
  }
}

/* If too many are awake, this worker leaves its actors to the others, and sleeps. */
static __attribute__((noinline)) void heed_governor(struct worker *worker) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  if (now - atomic_load_explicit(&pool.window_start, memory_order_relaxed) >= GOVERNOR_WINDOW &&
      pthread_mutex_trylock(&pool.lock) == 0) {
    govern_locked(now);
    pthread_mutex_unlock(&pool.lock);
  }
  relieve_long_turns(worker, now);
  if (vacancies() >= 0)
    return;
  struct actor *actor = worker->next;
  worker->next = NULL;
  for (; actor || run_queue_take(&worker->queue, &actor, 1); actor = NULL)
    tb__scheduler_inject(actor);
  atomic_fetch_add(&pool.searching, 1);
  sleep_until_needed(worker);
  atomic_fetch_sub(&pool.searching, 1);
}

static struct actor *steal(struct worker *worker) {
  struct actor *loot[STEAL_MAX];
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *victim = &tb__runtime.workers[(worker->index + i) % tb__runtime.worker_count];
    size_t count = run_queue_take(i ? &victim->queue : &pool.inbox, loot, STEAL_MAX);
    for (size_t k = 1; k < count; k++)
      run_queue_push(&worker->queue, loot[k]);
    if (count > 1)
      run_queue_announce(&worker->queue);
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
    if (round % SEARCH_ROUNDS == 0 || vacancies() < 0)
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

/* One turn at a time. For a while, some actors are mostly passed over and others dawdle; then others are. */
static __attribute__((noinline)) void run_perversely(struct worker *worker, struct actor *actor) {
  static _Thread_local uint64_t seed, draws;
  seed = seed ? seed : (uint64_t)tb__clock(CLOCK_REALTIME) + worker->index;
  uint64_t draw = blend(seed, ++draws), lot = blend(seed + draws / CHAOS_SPELL_DRAWS, actor->slot) % 8;
  if (!run_queue_is_empty(&worker->queue) && draw % 32 >= (lot < 3 ? 1 : 16)) {
    run_queue_push(&worker->queue, actor);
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
  uint64_t next_look = tb__runtime.worker_count > 1 && !tb__runtime.chaos ? LOOK_TURNS : UINT64_MAX;
  while (LIKELY(present_order() == ORDER_RUN) || heed_order()) {
    if (UNLIKELY(worker_turns(worker) >= next_look)) {
      next_look = worker_turns(worker) + LOOK_TURNS;
      heed_governor(worker);
      continue;
    }
    if (UNLIKELY(!run_queue_is_empty(&pool.inbox)))
      adopt(worker, &pool.inbox); /* so that busy workers do not leave the outside world waiting */
    struct actor *actor = worker->next;
    worker->next = NULL;
    if (!actor && !run_queue_take(&worker->queue, &actor, 1) && !(actor = search(worker)))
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
  stop_governing_locked();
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
