/* Which workers are awake. They sleep and wake as the work and the governor require, park for a safepoint, and end
 * together. */
#ifndef CORE_SCHED_PARKING_H
#define CORE_SCHED_PARKING_H

#include "core/sched/solo.h"

enum order {
  ORDER_RUN,
  ORDER_PARK,
  ORDER_END,
};

/* What a worker can do for the outside world while it has no actor to run. */
struct idle_work {
  bool (*poll)(void);  /* true if that may have made an actor runnable */
  void (*leave)(void); /* no worker will poll for a while */
};

/* What workers use without parking.c's lock. */
struct parking {
  _Alignas(CACHE_LINE) _Atomic(enum order) order; /* written under the lock; a worker that sees a change takes that */
  /* These two are written under the lock, and order nothing. */
  _Atomic unsigned width;       /* how many workers may be awake */
  _Atomic int64_t window_start; /* the governor's; 0 after the program has been idle */

  _Atomic(const struct idle_work *) idle_work; /* or NULL; its store pairs with the loads */

  /* A worker pushes and then reads these; a sleeper changes these and then reads the queues. All four steps are
   * sequentially consistent, so at least one of the two sees the other, and no actor is left unnoticed. */
  _Alignas(CACHE_LINE) _Atomic unsigned sleeping; /* written under the lock; not those already told to wake */
  _Atomic unsigned searching;

  _Alignas(CACHE_LINE) struct run_queue inbox; /* actors that sources have made runnable, or a worker has left */
};

extern struct parking tb__parking __attribute__((visibility("hidden")));

static inline enum order present_order(void) {
  return atomic_load_explicit(&tb__parking.order, memory_order_relaxed);
}

/* How many more workers may be awake; below 0 if too many are. */
static inline int wakeable_workers(void) {
  return (int)(atomic_load_explicit(&tb__parking.width, memory_order_relaxed) + atomic_load(&tb__parking.sleeping)) -
         (int)tb__runtime.worker_count;
}

/* Before any worker of a run starts. */
void tb__parking_reset(enum order order);

/* A worker's first and last steps. */
void tb__parking_enter(struct worker *worker);
void tb__parking_leave(struct worker *worker);

bool tb__any_queued(void);

/* Wakes a sleeper, if one may be awake and none is searching. Any thread. */
void tb__parking_wake_one(void);

/* The worker counts as searching before and after. The last one to fall asleep ends the run, unless a source may yet
 * send. */
void tb__parking_sleep(struct worker *worker);

/* When the worker runs out of work, and when it has some again. */
static inline void parking_flip_busy(struct worker *worker) {
  int64_t mark = atomic_load_explicit(&worker->busy_mark, memory_order_relaxed), now = tb__clock(CLOCK_MONOTONIC);
  atomic_store_explicit(&worker->busy_mark, mark > 0 ? mark - now : mark + now, memory_order_relaxed);
}

/* Ends the governor's window, if that is due. */
void tb__parking_govern(int64_t now);

/* Begins the worker's solo, if the governor lets only one be awake and the others are asleep. */
bool tb__parking_go_solo(struct worker *worker);

/* Parks while a safepoint lasts. Returns false if the run is over. */
bool tb__parking_follow_order(struct worker *worker);

/* Has the workers end after their present turns. Any thread. */
void tb__parking_end(void);

/* Counts a source in (1) or out (-1) of those that keep an idle run from ending. */
void tb__parking_expect(int change);

/* Stops every worker between turns. If that takes longer than `timeout` nanoseconds, or the run is ending, it lets
 * them go on and returns false. Not on a worker's thread. */
bool tb__safepoint_begin(int64_t timeout);
void tb__safepoint_end(void);

#endif
