#include "timetravel/guest/baton.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#define CARRIED 1 /* added to the holder, while that is in the program's code */

/* Whoever comes first gets it, which spares most changes of thread; but not for longer than this. */
#define FAIR_WAIT MILLISECOND
#define LOOK_PERIOD (10 * MILLISECOND)
#define PATIENT_LOOKS 50
#define IMPATIENT_LOOKS 2

/* Crowded is when, for so long, the waits for threads that were computing add up to more than half of the time. */
#define CROWD_WINDOW (2 * SECOND)

/* Each change of `holder` pairs with the next, and orders all that the holders do. The rest orders nothing. */
static struct {
  _Atomic uintptr_t holder;
  _Atomic uint64_t crossings;
  _Atomic(struct guest_thread *) next;
  _Atomic uint32_t is_wanted; /* a futex; set by a thread that is about to sleep */
  _Atomic unsigned waiting, looks_allowed;
  unsigned loose;
  int64_t window_began, waited;
  bool is_crowded;
} baton = {.looks_allowed = PATIENT_LOOKS};

static bool try_to_take(struct guest_thread *thread) {
  const struct guest_thread *next = baton.next;
  return (!next || next == thread) && atomic_compare_exchange_strong(&baton.holder, &(uintptr_t){0}, (uintptr_t)thread);
}

static void note_wait(int64_t began) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  baton.waited += now - began >= FAIR_WAIT ? now - began : 0;
  if (now - baton.window_began < CROWD_WINDOW)
    return;
  baton.is_crowded |= baton.waited > (now - baton.window_began) / 2;
  baton.window_began = now;
  baton.waited = 0;
}

/* It counts its own looks and not the clock, so a process that was stopped for a while is not taken to spin. */
static __attribute__((noinline)) bool wait_for_it(struct guest_thread *thread, int64_t began) {
  int64_t looked = began;
  uint64_t crossings = baton.crossings;
  bool wrested = false;
  baton.waiting++;
  for (unsigned looks = 0; !wrested;) {
    baton.is_wanted = true;
    if (try_to_take(thread))
      break;
    struct timespec timeout = to_timespec(looked == began ? FAIR_WAIT : LOOK_PERIOD);
    TRUSTED(futex, (long)&baton.is_wanted, FUTEX_WAIT_PRIVATE, true, (long)&timeout);
    int64_t now = tb__clock(CLOCK_MONOTONIC);
    if (now - began >= FAIR_WAIT)
      atomic_compare_exchange_strong(&baton.next, &(struct guest_thread *){NULL}, thread);
    if (now - looked < (looked == began ? FAIR_WAIT : LOOK_PERIOD))
      continue;
    uintptr_t holder = baton.holder;
    looked = now;
    looks = baton.crossings == crossings && holder & CARRIED ? looks + 1 : 0;
    crossings = baton.crossings;
    wrested = looks >= baton.looks_allowed && atomic_compare_exchange_strong(&baton.holder, &holder, (uintptr_t)thread);
  }
  atomic_compare_exchange_strong(&baton.next, &(struct guest_thread *){thread}, NULL);
  baton.is_wanted = false;
  if (--baton.waiting)
    baton.is_wanted = true;
  baton.loose += wrested;
  note_wait(began);
  return wrested;
}

bool tb__baton_take(struct guest_thread *thread) {
  return !LIKELY(try_to_take(thread)) && wait_for_it(thread, tb__clock(CLOCK_MONOTONIC));
}

void tb__baton_release(void) {
  baton.holder = 0;
  if (UNLIKELY(baton.is_wanted) && atomic_exchange(&baton.is_wanted, false))
    TRUSTED(futex, (long)&baton.is_wanted, FUTEX_WAKE_PRIVATE, baton.next ? INT32_MAX : 1);
}

/* The wait counts from before the release, since the next thread may take this one's core at once. */
bool tb__baton_yield(struct guest_thread *thread) {
  int64_t began = tb__clock(CLOCK_MONOTONIC);
  tb__baton_release();
  return wait_for_it(thread, began);
}

void tb__baton_carry(struct guest_thread *thread) {
  uint64_t crossings = atomic_load_explicit(&baton.crossings, memory_order_relaxed);
  atomic_store_explicit(&baton.crossings, crossings + 1, memory_order_relaxed);
  atomic_store_explicit(&baton.holder, (uintptr_t)thread | CARRIED, memory_order_release);
}

bool tb__baton_keep(struct guest_thread *thread) {
  return atomic_compare_exchange_strong(&baton.holder, &(uintptr_t){(uintptr_t)thread | CARRIED}, (uintptr_t)thread);
}

void tb__baton_rejoin(void) {
  baton.loose--;
}

bool tb__baton_has_loose_threads(void) {
  return baton.loose;
}

bool tb__baton_is_overdue(void) {
  return atomic_load_explicit(&baton.next, memory_order_relaxed);
}

bool tb__baton_is_crowded(void) {
  return baton.is_crowded;
}

void tb__baton_be_patient(bool is_patient) {
  baton.looks_allowed = is_patient ? PATIENT_LOOKS : IMPATIENT_LOOKS;
}
