#include "timetravel/guest/run_clock.h"

#include "timetravel/guest/call_kinds.h"

#define READING_TIME 200 /* nanoseconds; or a loop that waits by the clock would never end */

struct run_clock tb__run_clock;

static int64_t wall_change; /* by faults */

static bool is_wall(int clock) {
  return clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE;
}

static bool keeps_time(int clock) {
  return is_wall(clock) || clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE;
}

static bool is_known(int clock) {
  return (unsigned)clock < COUNT(tb__run_clock.offsets);
}

void tb__run_clock_pass(int clock, int64_t reading) {
  if (keeps_time(clock))
    tb__run_clock.now = (int64_t)larger(tb__run_clock.now, reading - tb__run_clock.offsets[clock]);
  else if (is_known(clock))
    tb__run_clock.offsets[clock] = reading - tb__run_clock.now;
}

void tb__run_clock_begin(int64_t monotonic, int64_t wall) {
  tb__run_clock.offsets[CLOCK_REALTIME] = tb__run_clock.offsets[CLOCK_REALTIME_COARSE] = wall - monotonic;
  for (int clock = 0; is_known(clock); clock++)
    if (keeps_time(clock) && tb__guest.clocks[clock])
      tb__run_clock_pass(clock, tb__guest.clocks[clock]);
  tb__run_clock.now = tb__run_clock.now ? tb__run_clock.now : monotonic;
  for (int clock = 0; is_known(clock); clock++)
    if (!keeps_time(clock) && tb__guest.clocks[clock])
      tb__run_clock_pass(clock, tb__guest.clocks[clock]);
}

static int64_t offset_of(int clock) {
  return (is_known(clock) ? tb__run_clock.offsets[clock] : 0) + (is_wall(clock) ? wall_change : 0);
}

int64_t tb__run_clock_read(int clock) {
  int64_t reading = (tb__run_clock.now += READING_TIME) + offset_of(clock);
  bool may_go_back = !is_known(clock) || (is_wall(clock) && wall_change);
  return may_go_back ? reading : (int64_t)larger(reading, tb__guest.clocks[clock]);
}

void tb__run_clock_set_wall(int64_t change) {
  wall_change += change;
}

static int64_t after(long timeout) {
  return timeout ? tb__run_clock.now + nanoseconds_at(timeout) : NO_DEADLINE;
}

static int64_t after_milliseconds(int timeout) {
  return timeout >= 0 ? tb__run_clock.now + timeout * MILLISECOND : NO_DEADLINE;
}

static int64_t at(long time, int clock) {
  return time ? nanoseconds_at(time) - offset_of(clock) : NO_DEADLINE;
}

int64_t tb__deadline_of(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  const struct timeval *rough = to_pointer(arguments[4]);
  switch (call->number) {
  case SYS_poll:
    return after_milliseconds((int)arguments[2]);
  case SYS_epoll_wait:
  case SYS_epoll_pwait:
    return after_milliseconds((int)arguments[3]);
  case SYS_nanosleep:
    return after(arguments[0]);
  case SYS_ppoll:
  case SYS_rt_sigtimedwait:
    return after(arguments[2]);
  case SYS_epoll_pwait2:
    return after(arguments[3]);
  case SYS_pselect6:
    return after(arguments[4]);
  case SYS_select:
    return after(rough ? (long)&(struct timespec){rough->tv_sec, rough->tv_usec * 1000} : 0);
  case SYS_clock_nanosleep:
    return arguments[1] & TIMER_ABSTIME ? at(arguments[2], (int)arguments[0]) : after(arguments[2]);
  default:
    return !awaits_futex(call) ? NO_DEADLINE
           : (arguments[1] & FUTEX_CMD_MASK) == FUTEX_WAIT
               ? after(arguments[3])
               : at(arguments[3], arguments[1] & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC);
  }
}
