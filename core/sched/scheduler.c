#include "core/sched/scheduler.h"

#include "core/sched/governor.h"
#include "core/sched/parking.h"

#define STEAL_MAX 64
#define SEARCH_ROUNDS 32
#define SPINS_A_ROUND 64

static pthread_mutex_t inbox_lock = PTHREAD_MUTEX_INITIALIZER; /* for pushing */

/* When relieve_others last looked at all workers, and each one's turns then. These order nothing. */
static struct {
  _Alignas(CACHE_LINE) _Atomic int64_t time;
  _Atomic uint64_t turns[WORKERS_MAX];
} survey;

void tb__scheduler_share(struct worker *worker, struct actor *actor) {
  run_queue_push(&worker->queue, actor);
  if (atomic_load_explicit(&tb__parking.width, memory_order_relaxed) == 1)
    return;
  run_queue_announce(&worker->queue);
  tb__parking_wake_one();
}

void tb__scheduler_inject(struct actor *actor) {
  pthread_mutex_lock(&inbox_lock);
  run_queue_push(&tb__parking.inbox, actor);
  run_queue_announce(&tb__parking.inbox);
  pthread_mutex_unlock(&inbox_lock);
  solo_surprise();
  tb__parking_wake_one();
}

void tb__scheduler_adopt(struct worker *worker, struct run_queue *queue) {
  struct actor *arrivals[STEAL_MAX];
  size_t count = run_queue_take(queue, arrivals, STEAL_MAX);
  for (size_t i = 0; i < count; i++)
    schedule(worker, arrivals[i]);
  if (tb__any_queued())
    tb__parking_wake_one(); /* this worker may have been woken for more than it took, and has not come by way of a
                             * search
                             */
}

/* Takes a batch from a worker that has begun no turn since the last survey. True if it may have more. */
static bool relieve(struct worker *worker, struct worker *other) {
  if (other == worker || worker_turns(other) != atomic_load(&survey.turns[other->index]))
    return false;
  tb__scheduler_adopt(worker, &other->queue);
  return !run_queue_is_empty(&other->queue);
}

/* A busy worker never searches. So once in a window, one of them looks for queues whose workers are asleep or in a long
 * turn. It takes a batch now and one at each look: to move a long queue whole would cost more than to run it. */
static void relieve_others(struct worker *worker, int64_t now) {
  if (worker->relieved && !relieve(worker, worker->relieved))
    worker->relieved = NULL;
  int64_t last = atomic_load_explicit(&survey.time, memory_order_relaxed);
  if (now - last < GOVERNOR_WINDOW || !atomic_compare_exchange_strong(&survey.time, &last, now))
    return;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *other = &tb__runtime.workers[i];
    if (relieve(worker, other))
      worker->relieved = other;
    atomic_store(&survey.turns[i], worker_turns(other));
  }
}

void tb__scheduler_rebalance(struct worker *worker) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  tb__parking_govern(now);
  if (wakeable_workers() >= 0 || is_unshared(worker)) /* a soloist must not sleep: one that has woken may wait for it */
    return relieve_others(worker, now);
  struct actor *actor = worker->next;
  worker->next = NULL;
  for (int i = 0; i < STEAL_MAX && (actor || run_queue_take(&worker->queue, &actor, 1)); i++, actor = NULL)
    tb__scheduler_inject(actor);
  atomic_fetch_add(&tb__parking.searching, 1);
  parking_flip_busy(worker);
  tb__parking_sleep(worker);
  parking_flip_busy(worker);
  atomic_fetch_sub(&tb__parking.searching, 1);
}

static struct actor *steal(struct worker *worker) {
  struct actor *stolen[STEAL_MAX];
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct worker *victim = &tb__runtime.workers[(worker->index + i) % tb__runtime.worker_count];
    size_t count = run_queue_take(i ? &victim->queue : &tb__parking.inbox, stolen, STEAL_MAX);
    for (size_t k = 1; k < count; k++)
      run_queue_push(&worker->queue, stolen[k]);
    if (count > 1)
      run_queue_announce(&worker->queue);
    if (count)
      return stolen[0];
  }
  return NULL;
}

struct actor *tb__scheduler_search(struct worker *worker) {
  struct actor *actor = NULL;
  unsigned rounds = tb__runtime.has_one_core ? 2 : SEARCH_ROUNDS; /* there, no other thread can run meanwhile */
  atomic_fetch_add(&tb__parking.searching, 1);
  unsigned round = 1;
  for (; present_order() == ORDER_RUN && !(actor = steal(worker)); round++) {
    if (round == 1)
      parking_flip_busy(worker);
    if (round % rounds == 0 || wakeable_workers() < 0)
      tb__parking_sleep(worker);
    else if (!(tb__parking.idle_work && tb__parking.idle_work->poll()) && !tb__runtime.has_one_core)
      for (int spin = 0; spin < SPINS_A_ROUND; spin++)
        spin_hint();
  }
  if (round > 1)
    parking_flip_busy(worker);
  atomic_fetch_sub(&tb__parking.searching, 1);
  if (actor && tb__any_queued())
    tb__parking_wake_one(); /* no one was woken for what was pushed while this worker searched */
  return actor;
}
