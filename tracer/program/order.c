#include "tracer/program/order.h"

#include "core/actor/actor.h"
#include "core/outside/own_calls.h"
#include "tracer/program/connection.h"

#include <errno.h>

#define SLOTS 16384
#define SPINS_BEFORE_YIELDING 200
#define STILLNESS_TIMEOUT (50 * MILLISECOND) /* for the other workers to stand still */
#define SETUP_TIMEOUT (200 * MILLISECOND)    /* for the set-up to end */
#define SETUP_ALLOWANCE (500 * MILLISECOND)  /* and then a hundredth of the run's time */
#define SETUP_COST_MIN (MILLISECOND / 10)
#define TRIES_BEFORE_WAITING \
  16 /* recording makes a lock's holder a little slower, which must not put others to sleep */
#define RECLAIM_ROUNDS_MAX 10000

/* Other workers' stamps and turns are only looked at, as of some moment. */
#define PEEKS __attribute__((no_sanitize("thread"), noinline))

/* A place in a turn. */
struct point {
  uint64_t stamp, clock;           /* the turn's, and its worker's by then */
  uint64_t place : 54, worker : 9; /* from 1; 0: none */
};

struct slot {
  _Alignas(32) _Atomic bool busy; /* its clearing pairs with the next setting, and publishes `last` */
  _Atomic bool used;              /* orders nothing */
  struct point last;
};

static struct slot slots[SLOTS];

static struct {
  _Alignas(CACHE_LINE) _Atomic uint64_t count; /* of those that have begun. These are sequentially consistent. */
  _Atomic(struct worker_log *) holder;
  _Atomic int64_t began, first_began, spent;
  struct slot end;
} setup;

static struct slot *slot_for(const void *lock) {
  return &slots[(uintptr_t)lock / 4 * UINT64_C(0x9e3779b97f4a7c15) >> 50];
}

_Static_assert(SLOTS == 1 << (64 - 50), "slot_for covers the table");

static bool is_alone(void) {
  return tb__runtime.worker_count == 1;
}

static uint64_t clock_of(const struct worker_log *log) {
  return larger(atomic_load_explicit(&log->clock, memory_order_relaxed), log->worker->stamp);
}

/* A turn that begins later is then numbered later. Few waits are needed so, and turns that share memory with no lock
 * still replay in their true order unless they overlap. */
static void raise_floor(struct worker_log *log) {
  if (log->floor_raised < clock_of(log) && !is_alone())
    tb__floor_raise(tb__tracing.buffers, log->floor_raised = clock_of(log));
}

static inline uint64_t begin_event(struct worker_log *log, enum event_kind kind) {
  if (log->counted_turn != worker_turns(log->worker)) {
    log->counted_turn = worker_turns(log->worker);
    memset(log->counts, 0, sizeof log->counts);
    raise_floor(log);
  }
  return place_of(kind, ++log->counts[kind]);
}

static void begin_need(struct worker_log *log, uint64_t place, enum event_need need) {
  tb__detail_add_number(log, place);
  tb__detail_add_number(log, need);
}

static PEEKS bool is_under_way(struct point point) {
  const volatile struct worker *other = &tb__runtime.workers[point.worker - 1];
  return other->stamp == point.stamp && other->actor_id;
}

/* A turn that has not ended may never, and would then be numbered last. */
static void come_after(struct worker_log *log, uint64_t place, struct point point) {
  struct worker *worker = log->worker;
  if (!point.worker || point.worker - 1U == worker->index || (point.clock < worker->stamp && !is_under_way(point)))
    return;
  begin_need(log, place, NEED_WAIT);
  tb__detail_add_number(log, point.worker - 1U);
  tb__detail_add_number(log, zigzag(point.stamp - worker->stamp));
  tb__detail_add_number(log, point.place);
  tb__detail_end(log, DETAIL_EVENT);
  if (point.clock > clock_of(log)) {
    atomic_store_explicit(&log->clock, point.clock, memory_order_relaxed);
    want_turn_end(log);
    raise_floor(log);
  }
}

/* Returns who used it last; and unless `next` is NULL, makes that the last. A call can trap inside the thread
 * sanitizer's own poll or sleep, where it sees plain accesses but not the atomic ones that order them. */
__attribute__((no_sanitize("thread"))) static struct point exchange(struct slot *slot, const struct point *next) {
  for (unsigned spins = 0; atomic_exchange_explicit(&slot->busy, true, memory_order_acquire);)
    ++spins < SPINS_BEFORE_YIELDING ? spin_hint() : tb__pause(spins - SPINS_BEFORE_YIELDING);
  struct point last = slot->last;
  if (next)
    slot->last = (struct point){next->stamp, larger(next->clock, last.clock), next->place, next->worker};
  atomic_store_explicit(&slot->busy, false, memory_order_release);
  return last;
}

static struct point here(const struct worker_log *log, uint64_t place) {
  return (struct point){log->worker->stamp, clock_of(log), place, log->worker->index + 1};
}

static void use_slot(struct worker_log *log, enum event_kind kind, struct slot *slot, bool only_follows) {
  struct point after = here(log, place_of(kind, log->counts[kind] + 1));
  come_after(log, place_of(kind, log->counts[kind]), exchange(slot, only_follows ? NULL : &after));
}

/* ---- Set-ups ---- */

static void stand(struct worker_log *log, uint64_t place) {
  atomic_store_explicit(&log->standing, place + 1, memory_order_relaxed);
}

static void go_on(struct worker_log *log) {
  atomic_store_explicit(&log->standing, 0, memory_order_relaxed);
}

static void await_setup(struct worker_log *log, uint64_t place) {
  stand(log, place);
  for (unsigned round = 0;
       setup.holder && setup.holder != log && tb__clock(CLOCK_MONOTONIC) - setup.began < SETUP_TIMEOUT;)
    tb__pause(round++);
  go_on(log);
}

static void wait_for_setups(struct worker_log *log, uint64_t place) {
  while (UNLIKELY(log->setups_seen != atomic_load_explicit(&setup.count, memory_order_relaxed))) {
    log->setups_seen = setup.count;
    await_setup(log, place);
    come_after(log, place, exchange(&setup.end, NULL));
  }
}

void tb__order_pass_gate(struct worker_log *log) {
  await_setup(log, PLACE_END);
}

/* False if that worker is running a turn. */
static PEEKS bool find_standing(const struct worker *worker, struct point *point) {
  const volatile struct worker *other = worker;
  const struct worker_log *log = worker->watch ? worker->watch->state : NULL;
  uint64_t stamp = other->stamp, standing = log ? log->standing : 0;
  bool stands = standing || !other->actor_id;
  *point = (struct point){stamp, larger(log ? log->clock : 0, stamp), standing ? standing - 1 : PLACE_END,
                          worker->index + 1};
  return stands && other->stamp == stamp;
}

static void begin_setup(struct worker_log *log, uint64_t place) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  atomic_compare_exchange_strong(&setup.first_began, &(int64_t){0}, now);
  if (setup.holder == log || setup.spent > SETUP_ALLOWANCE + (now - setup.first_began) / 100)
    return;
  struct worker_log *nobody = NULL;
  if (!setup.holder)
    setup.began = now;
  if (!atomic_compare_exchange_strong(&setup.holder, &nobody, log)) {
    await_setup(log, place);
    come_after(log, place, exchange(&setup.end, NULL));
    return;
  }
  log->setups_seen = ++setup.count;
  come_after(log, place, exchange(&setup.end, NULL));
  want_turn_end(log);
  atomic_fetch_or(&tb__tracing.buffers->floor, FLOOR_GATE);
  for (unsigned i = 0, round = 0; i < tb__runtime.worker_count; i++) {
    struct point point;
    bool stands = i == log->worker->index;
    while (!stands && !(stands = find_standing(&tb__runtime.workers[i], &point)) &&
           tb__clock(CLOCK_MONOTONIC) - now < STILLNESS_TIMEOUT)
      tb__pause(round++);
    if (stands && i != log->worker->index)
      come_after(log, place, point);
  }
}

static void end_setup(struct worker_log *log, uint64_t place) {
  if (LIKELY(atomic_load_explicit(&setup.holder, memory_order_relaxed) != log))
    return;
  struct point end = here(log, place);
  exchange(&setup.end, &end);
  raise_floor(log);
  setup.spent += (int64_t)larger(tb__clock(CLOCK_MONOTONIC) - setup.began, SETUP_COST_MIN);
  atomic_fetch_and(&tb__tracing.buffers->floor, ~FLOOR_GATE);
  setup.holder = NULL;
}

void tb__order_let_others_run(struct worker_log *log) {
  end_setup(log, place_of(EVENT_LOCK, log->counts[EVENT_LOCK]));
}

void tb__order_turn_ends(struct worker_log *log) {
  struct worker *worker = log->worker;
  uint64_t clock = clock_of(log);
  end_setup(log, PLACE_END);
  if (clock == worker->stamp)
    return;
  actor_at(worker->envelope->slot)->stamp = clock;
  for (struct envelope *envelope = worker->outbox; envelope; envelope = envelope_next(envelope))
    envelope->stamp = larger(envelope->stamp, clock);
}

/* ---- Events ---- */

static int wait_to_take(struct worker_log *log, const struct lock_use *use, uint64_t place) {
  if (use->type->kind != EVENT_HEAP)
    end_setup(log, place);
  stand(log, place);
  int result = use->type->take(use);
  go_on(log);
  wait_for_setups(log, place);
  return result;
}

static inline void release_as_event(struct worker_log *log, const struct lock_use *use) {
  begin_event(log, use->type->kind);
  if (!is_alone())
    use_slot(log, use->type->kind, slot_for(use->lock), false);
  log->counts[use->type->kind]++;
}

static bool is_first_use(struct slot *slot) {
  if (LIKELY(atomic_load_explicit(&slot->used, memory_order_relaxed)))
    return false;
  atomic_store_explicit(&slot->used, true, memory_order_relaxed);
  return true;
}

static void add_result(struct worker_log *log, uint64_t place, int result) {
  begin_need(log, place, NEED_RESULT);
  tb__detail_add_number(log, zigzag((uint64_t)result));
  tb__detail_end(log, DETAIL_EVENT);
}

static __attribute__((noinline)) int take_in_order(struct worker_log *log, const struct lock_use *use) {
  const struct lock_type *type = use->type;
  if (use->condition)
    release_as_event(log, use);
  struct slot *slot = slot_for(use->lock);
  if (!is_alone())
    prefetch_for_writing(slot); /* so that it comes from another core along with the lock */
  uint64_t place = begin_event(log, type->kind);
  if (!use->condition)
    wait_for_setups(log, place);
  if (type->kind == EVENT_LOCK && !use->condition && !is_alone() && (is_first_use(slot) || use->sets_up))
    begin_setup(log, place);
  int result = use->condition ? EBUSY : type->try_to_take(use);
  for (int tries = 0; result == EBUSY && !use->only_tries && !use->condition && tries < TRIES_BEFORE_WAITING; tries++) {
    for (int spins = tries; spins >= 0; spins--)
      spin_hint();
    result = type->try_to_take(use);
  }
  if (result == EBUSY && !use->only_tries)
    result = wait_to_take(log, use, place);
  if (result && result != type->also_taken)
    end_setup(log, place);
  else if (!is_alone())
    use_slot(log, type->kind, slot, type->only_follows);
  if (result || use->condition)
    add_result(log, place, result);
  log->counts[type->kind]++;
  return result;
}

/* The only worker of a run has no one to be ordered with. */
int tb__order_take(const struct lock_use *use) {
  struct worker_log *log = this_worker_log();
  if (!log)
    return take_as_asked(use);
  int result = is_alone() && !use->condition ? use->type->try_to_take(use) : EBUSY;
  if (result == EBUSY)
    return take_in_order(log, use);
  uint64_t place = begin_event(log, use->type->kind);
  if (UNLIKELY(result))
    add_result(log, place, result);
  log->counts[use->type->kind]++;
  return result;
}

int tb__order_release(const struct lock_use *use) {
  if (this_worker_log())
    release_as_event(this_worker_log(), use);
  return use->type->release(use);
}

void tb__order_call_begins(struct worker_log *log, bool waits) {
  uint64_t place = begin_event(log, EVENT_LOCK);
  if (waits)
    end_setup(log, place);
  stand(log, place);
}

void tb__order_call_ends(struct worker_log *log) {
  go_on(log);
  wait_for_setups(log, place_of(EVENT_LOCK, log->counts[EVENT_LOCK]));
  log->counts[EVENT_LOCK]++;
}

/* ---- Blocks that unwatched code has freed ----
 *
 * Any turn that was under way at the time may have used such a block. So they are set aside until those have ended. */

static struct aside {
  _Atomic bool busy; /* its clearing pairs with the next setting, and publishes the rest */
  _Atomic(struct free_block *) blocks;
  unsigned rounds;
  struct point points[WORKERS_MAX];
} asides[2];

static PEEKS struct point end_of_latest_turn(const struct worker *worker) {
  const volatile struct worker *other = worker;
  return (struct point){other->stamp, other->stamp, PLACE_END, worker->index + 1};
}

static PEEKS uint64_t latest_clock(const struct worker *worker) {
  return worker->watch && worker->watch->state ? ((const struct worker_log *)worker->watch->state)->clock : 0;
}

/* A turn that never ends must not keep them for ever, so in the end it is not waited for. */
static bool may_reuse(struct aside *aside, const struct worker_log *log) {
  for (unsigned i = 0; log && i < tb__runtime.worker_count; i++)
    if (i != log->worker->index && is_under_way(aside->points[i]) && ++aside->rounds < RECLAIM_ROUNDS_MAX)
      return false;
  return true;
}

static void note_reclaimed(struct worker_log *log, uint64_t place, struct aside *aside) {
  for (unsigned i = 0; log && i < tb__runtime.worker_count; i++) {
    aside->points[i].clock = larger(aside->points[i].clock, latest_clock(&tb__runtime.workers[i]));
    if (aside->points[i].worker && !is_under_way(aside->points[i]))
      come_after(log, place, aside->points[i]);
  }
  begin_need(log, place, NEED_RECLAIM);
  uintptr_t last = 0;
  for (struct free_block *block = aside->blocks; block; last = (uintptr_t)block, block = next_free(block))
    tb__detail_add_number(log, zigzag((uintptr_t)block / 16 - last / 16));
  tb__detail_end(log, DETAIL_EVENT);
}

static struct free_block *take_reclaimable(struct worker_log *log, uint64_t place, struct allocator *allocator) {
  struct aside *aside = &asides[allocator == &tb__actor_heap];
  if ((!atomic_load_explicit(&allocator->unwatched_frees, memory_order_relaxed) &&
       !atomic_load_explicit(&aside->blocks, memory_order_relaxed)) ||
      atomic_exchange(&aside->busy, true))
    return NULL;
  if (!aside->blocks) {
    aside->blocks = atomic_exchange(&allocator->unwatched_frees, NULL);
    aside->rounds = 0;
    for (unsigned i = 0; i < tb__runtime.worker_count; i++)
      aside->points[i] = end_of_latest_turn(&tb__runtime.workers[i]);
  }
  struct free_block *blocks = may_reuse(aside, log) ? aside->blocks : NULL;
  if (blocks) {
    note_reclaimed(log, place, aside);
    aside->blocks = NULL;
  }
  aside->busy = false;
  return blocks;
}

/* main has no other events, so it counts these by themselves. */
void tb__order_reclaim(struct cache *cache) {
  static uint64_t mains_count;
  struct worker_log *log = this_worker_log();
  uint64_t place = log ? begin_event(log, EVENT_HEAP) : place_of(EVENT_HEAP, ++mains_count);
  struct free_block *block = take_reclaimable(log, place, cache->allocator), *next;
  if (log)
    log->counts[EVENT_HEAP]++;
  for (; block; block = next) {
    next = next_free(block);
    tb__reclaim_block(cache, block);
  }
}
