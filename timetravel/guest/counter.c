#include "timetravel/guest/counter.h"

#include "timetravel/guest/switch.h"
#include "tracer/program/connection.h"

#include <sys/prctl.h>
#include <sys/syscall.h>

#define PATIENT_CALLS 50000   /* programs measure the counter's rate as they start, or seed with it */
#define COSTLY_READINGS 40000 /* in a second; they then take about a fifth of it */
#define CLOSING_PATIENCE (100 * MILLISECOND)

/* To read the counter itself takes two changes of the trap, which are slow in a virtual machine. So most readings are
 * worked out from the clock: for a small share of the time over which the rate has been measured, up to a limit. */
#define GUESSING_SHARE 16
#define GUESSING_TIME_MAX (10 * MILLISECOND)
#define RATE_BITS 24 /* after the point; floating point would touch the program's flags */

int (*tb__kernels_clock)(clockid_t clock, struct timespec *now);

static struct reading { int64_t ticks, time; } first, last;
static int64_t rate = INT64_C(3) << RATE_BITS; /* ticks a nanosecond */

static bool is_replay;
static _Atomic bool replay_traps;

static _Atomic bool *own_trap(void) {
  return is_replay ? &replay_traps : tb__guest_self ? &tb__guest_self->traps_counter : NULL;
}

int tb__true_clock(clockid_t clock, struct timespec *now) {
  const _Atomic bool *traps = own_trap();
  bool is_fast =
      (traps ? !*traps : tb__guest.is_free) || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_MONOTONIC_COARSE;
  return is_fast && tb__kernels_clock ? tb__kernels_clock(clock, now) : (int)TRUSTED(clock_gettime, clock, (long)now);
}

/* The flag is set for all the time that the trap may be. */
void tb__counter_trap(bool traps) {
  _Atomic bool *own = own_trap();
  if (!own || *own == traps)
    return;
  *own = true;
  TRUSTED(prctl, PR_SET_TSC, traps ? PR_TSC_SIGSEGV : PR_TSC_ENABLE);
  *own = traps;
}

static int64_t raw_time(void) {
  struct timespec now = {0};
  tb__true_clock(CLOCK_MONOTONIC_RAW, &now);
  return nanoseconds_at((long)&now);
}

/* The thread may lose its core between the two, so this takes the closest of a few pairs. */
static struct reading measure(void) {
  struct reading best = {0};
  int64_t least = INT64_MAX;
  tb__counter_trap(false);
  for (int tries = 0; tries < 3; tries++) {
    int64_t before = raw_time(), ticks = tb__processors_counter(), spread = raw_time() - before;
    if (spread < least)
      best = (struct reading){ticks, before + (least = spread) / 2};
  }
  return best;
}

void tb__counter_open(void) {
  tb__guest.counter = (struct counter){TRUSTED(prctl, PR_SET_TSC, PR_TSC_ENABLE) == 0, PATIENT_CALLS};
  first = last = measure();
}

void tb__counter_replay_begins(void) {
  is_replay = true;
}

int64_t tb__counter_ticks_in(int64_t nanoseconds) {
  return (int64_t)((__int128)nanoseconds * rate >> RATE_BITS);
}

static void warn_if_costly(int64_t now) {
  static int64_t began;
  static unsigned readings;
  if (++readings % COSTLY_READINGS)
    return;
  if (now - began < SECOND)
    tb__tracing_warn("the program reads the processor's counter very often, and is slowed by that, since each reading "
                     "takes microseconds to record. If it can use clock_gettime instead, have it do so");
  began = now;
}

int64_t tb__counter_read(void) {
  int64_t now = raw_time(), since = now - last.time;
  warn_if_costly(now);
  if (since > (int64_t)smaller((last.time - first.time) / GUESSING_SHARE, GUESSING_TIME_MAX)) {
    last = measure();
    since = 0;
    if (last.time > first.time && last.ticks > first.ticks)
      rate = (int64_t)(((__int128)(last.ticks - first.ticks) << RATE_BITS) / (last.time - first.time));
  }
  return (int64_t)larger(last.ticks + tb__counter_ticks_in(since), tb__guest.counter.latest + 1);
}

static bool is_to_be_told(const struct guest_thread *thread) {
  return thread->traps_counter && !thread->is_in_kernel;
}

/* A signal might cut a call short. Those that are known to wait are made without the trap. */
void tb__counter_close(void) {
  siginfo_t notice = {.si_signo = SIGSYS, .si_code = SI_QUEUE};
  notice.si_value.sival_ptr = &tb__guest.counter;
  tb__guest.counter.is_recorded = false;
  tb__counter_trap(false);
  int64_t deadline = raw_time() + CLOSING_PATIENCE;
  EACH_GUEST_THREAD(thread) {
    if (is_to_be_told(thread) && TRUSTED(rt_tgsigqueueinfo, tb__guest.pid, thread->id, SIGSYS, (long)&notice) == 0)
      while (thread->traps_counter && raw_time() < deadline)
        tb__sleep(MILLISECOND / 10);
  }
}

bool tb__counter_takes_signal(const siginfo_t *info) {
  if (info->si_code != SI_QUEUE || info->si_value.sival_ptr != &tb__guest.counter)
    return false;
  tb__counter_trap(false);
  return true;
}
