#include "core/sched/parking.h"

#include "core/sched/governor.h"

#include <errno.h>

struct parking tb__parking;

static struct {
  _Alignas(CACHE_LINE) pthread_mutex_t lock; /* guards the rest */
  pthread_cond_t work, resumed, stopped;
  unsigned wakeups, parked, ended;
  bool watched; /* a sleeper is minding the governor, in case all who are awake are in long turns */
  struct governor governor;
  uint64_t window_turns;
  int64_t window_busy;
  int expected; /* open sources that keep the run going */
} locked = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .work = PTHREAD_COND_INITIALIZER,
    .resumed = PTHREAD_COND_INITIALIZER,
    .stopped = PTHREAD_COND_INITIALIZER,
};

static void wake_one_locked(void) {
  if (wakeable_workers() <= 0)
    return;
  atomic_fetch_sub(&tb__parking.sleeping, 1);
  atomic_fetch_add(&tb__parking.searching, 1);
  locked.wakeups++;
  pthread_cond_signal(&locked.work);
}

void tb__parking_wake_one(void) {
  if (wakeable_workers() <= 0 || atomic_load(&tb__parking.searching))
    return;
  pthread_mutex_lock(&locked.lock);
  wake_one_locked();
  pthread_mutex_unlock(&locked.lock);
}

static void end_locked(void) {
  atomic_store(&tb__parking.order, ORDER_END);
  solo_surprise();
  pthread_cond_broadcast(&locked.work);
  pthread_cond_broadcast(&locked.resumed);
  pthread_cond_signal(&locked.stopped);
}

void tb__parking_end(void) {
  pthread_mutex_lock(&locked.lock);
  end_locked();
  pthread_mutex_unlock(&locked.lock);
}

bool tb__any_queued(void) {
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    if (!run_queue_is_empty(&tb__runtime.workers[i].queue))
      return true;
  return !run_queue_is_empty(&tb__parking.inbox);
}

void tb__parking_expect(int change) {
  pthread_mutex_lock(&locked.lock);
  locked.expected += change;
  if (!locked.expected && atomic_load(&tb__parking.sleeping) == tb__runtime.worker_count)
    end_locked();
  pthread_mutex_unlock(&locked.lock);
}

static void announce(struct worker *worker, bool awake) {
  if (worker->hooks && worker->hooks->worker_wakes)
    (awake ? worker->hooks->worker_wakes : worker->hooks->worker_rests)(worker);
}

static int64_t busy_time(int64_t now) {
  int64_t sum = 0;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    int64_t mark = atomic_load_explicit(&tb__runtime.workers[i].busy_mark, memory_order_relaxed);
    sum += mark > 0 ? now - mark : -mark;
  }
  return sum;
}

static void govern_locked(int64_t now) {
  int64_t start = atomic_load(&tb__parking.window_start);
  if (start && now - start < GOVERNOR_WINDOW)
    return;
  uint64_t turns = tb__turns_so_far();
  int64_t busy = busy_time(now);
  locked.governor.is_recorded = tb__runtime.is_recorded;
  locked.governor.load = (double)(busy - locked.window_busy) / (double)(now - start);
  locked.window_busy = busy;
  if (start)
    atomic_store(&tb__parking.width, tb__govern(&locked.governor, (uint64_t)((double)(turns - locked.window_turns) /
                                                                             (double)(now - start) * SECOND)));
  atomic_store(&tb__parking.window_start, now);
  locked.window_turns = turns;
  if (atomic_load(&tb__parking.width) > 1)
    tb__solo_interrupt();
  if (wakeable_workers() > 0 && tb__any_queued())
    wake_one_locked();
  else if (!locked.watched && atomic_load(&tb__parking.width) < tb__runtime.worker_count)
    pthread_cond_signal(&locked.work); /* so that a sleeper takes up the watch */
}

void tb__parking_govern(int64_t now) {
  if (now - atomic_load_explicit(&tb__parking.window_start, memory_order_relaxed) >= GOVERNOR_WINDOW &&
      pthread_mutex_trylock(&locked.lock) == 0) {
    govern_locked(now);
    pthread_mutex_unlock(&locked.lock);
  }
}

bool tb__parking_go_solo(struct worker *worker) {
  if (!tb__solo.is_possible || atomic_load_explicit(&tb__parking.width, memory_order_relaxed) > 1)
    return false;
  pthread_mutex_lock(&locked.lock);
  bool is_alone =
      atomic_load(&tb__parking.width) == 1 && atomic_load(&tb__parking.sleeping) + 1 == tb__runtime.worker_count;
  if (is_alone)
    tb__solo_begin(worker);
  pthread_mutex_unlock(&locked.lock);
  return is_alone;
}

static void stop_governing_locked(void) {
  locked.governor = governor_for(tb__runtime.worker_count);
  atomic_store(&tb__parking.width, tb__runtime.worker_count);
  atomic_store(&tb__parking.window_start, 0);
}

static void wait_for_wakeup_locked(void) {
  while (!locked.wakeups && present_order() != ORDER_END) {
    if (locked.watched || atomic_load(&tb__parking.width) == tb__runtime.worker_count) {
      pthread_cond_wait(&locked.work, &locked.lock);
      continue;
    }
    struct timespec deadline = to_timespec(atomic_load(&tb__parking.window_start) + GOVERNOR_WINDOW * 3 / 2);
    locked.watched = true;
    if (pthread_cond_clockwait(&locked.work, &locked.lock, CLOCK_MONOTONIC, &deadline) == ETIMEDOUT &&
        atomic_load(&tb__parking.window_start))
      govern_locked(tb__clock(CLOCK_MONOTONIC));
    locked.watched = false;
  }
  locked.wakeups -= locked.wakeups > 0;
  if (!locked.watched && atomic_load(&tb__parking.width) < tb__runtime.worker_count)
    pthread_cond_signal(&locked.work);
}

void tb__parking_sleep(struct worker *worker) {
  worker->float_modes = float_modes_here();
  announce(worker, false);
  pthread_mutex_lock(&locked.lock);
  atomic_fetch_sub(&tb__parking.searching, 1);
  bool all_sleep = atomic_fetch_add(&tb__parking.sleeping, 1) + 1 == tb__runtime.worker_count;
  if (wakeable_workers() > 0 && tb__any_queued()) {
    atomic_fetch_sub(&tb__parking.sleeping, 1);
    atomic_fetch_add(&tb__parking.searching, 1);
  } else {
    if (all_sleep && !locked.governor.is_light) /* otherwise the watch does that, if the lull lasts */
      stop_governing_locked();
    if (all_sleep && tb__parking.idle_work)
      tb__parking.idle_work->leave();
    if (all_sleep && !locked.expected)
      end_locked();
    pthread_cond_signal(&locked.stopped);
    wait_for_wakeup_locked();
  }
  pthread_mutex_unlock(&locked.lock);
  if (tb__runtime.worker_count > 1)
    tb__solo_join();
  announce(worker, true);
}

bool tb__parking_follow_order(struct worker *worker) {
  worker->float_modes = float_modes_here();
  pthread_mutex_lock(&locked.lock);
  locked.parked++;
  pthread_cond_signal(&locked.stopped);
  while (present_order() == ORDER_PARK)
    pthread_cond_wait(&locked.resumed, &locked.lock);
  locked.parked--;
  bool go_on = present_order() == ORDER_RUN;
  pthread_mutex_unlock(&locked.lock);
  return go_on;
}

void tb__parking_reset(enum order order) {
  atomic_store(&tb__parking.order, order);
  atomic_store(&tb__parking.sleeping, 0);
  atomic_store(&tb__parking.searching, 0);
  locked.wakeups = locked.ended = 0;
  tb__solo_reset();
  stop_governing_locked();
  atomic_store(&tb__parking.inbox.head, atomic_load(&tb__parking.inbox.tail)); /* an earlier run may have left some */
}

void tb__parking_enter(struct worker *worker) {
  parking_flip_busy(worker);
  announce(worker, true);
}

void tb__parking_leave(struct worker *worker) {
  announce(worker, false);
  pthread_mutex_lock(&locked.lock);
  bool last = ++locked.ended == tb__runtime.worker_count;
  pthread_mutex_unlock(&locked.lock);
  if (last && worker->hooks && worker->hooks->run_ends)
    worker->hooks->run_ends();
}

static bool all_stopped(void) {
  return present_order() == ORDER_PARK &&
         locked.parked + atomic_load(&tb__parking.sleeping) == tb__runtime.worker_count;
}

bool tb__safepoint_begin(int64_t timeout) {
  struct timespec deadline = to_timespec(tb__clock(CLOCK_MONOTONIC) + timeout);
  pthread_mutex_lock(&locked.lock);
  if (present_order() == ORDER_RUN)
    atomic_store(&tb__parking.order, ORDER_PARK);
  solo_surprise();
  while (present_order() == ORDER_PARK && !all_stopped())
    if (pthread_cond_clockwait(&locked.stopped, &locked.lock, CLOCK_MONOTONIC, &deadline) == ETIMEDOUT)
      break;
  bool reached = all_stopped();
  pthread_mutex_unlock(&locked.lock);
  if (!reached)
    tb__safepoint_end();
  return reached;
}

void tb__safepoint_end(void) {
  pthread_mutex_lock(&locked.lock);
  if (present_order() == ORDER_PARK)
    atomic_store(&tb__parking.order, ORDER_RUN);
  pthread_cond_broadcast(&locked.resumed);
  pthread_mutex_unlock(&locked.lock);
}
