#include "core/sched/governor.h"

#define BACKOFF_MAX 64
#define RATE_MIN 20000 /* longer turns than that makes always repay another core */
#define NARROW_GAIN_PERCENT 105

#define SHORT_TURNS_RATE 1000000

#define LIGHT_LOAD 0.85
#define WAKING_SECONDS 4e-6

/* The outside world sets the pace, so no trial would show a difference. One worker keeps up, and is through a turn
 * before another could wake; which would only take a core from someone else. */
static bool is_light(const struct governor *governor, uint64_t rate) {
  return rate >= RATE_MIN && governor->load > 0 && governor->load < LIGHT_LOAD &&
         governor->load < (double)rate * WAKING_SECONDS;
}

/* With turns that short, none waits long behind another, and one worker leaves next to no trace. So a second has to
 * earn its keep; the more so if it takes the recorder's core, which a window is too short to show. The gap between
 * the figures for coming and for staying keeps noise from swinging the choice to and fro. */
static bool second_worker_pays(const struct governor *governor, uint64_t one, uint64_t two) {
  bool crowds_recorder = governor->is_recorded && governor->workers == 2;
  uint64_t percent = governor->width == 1 ? (crowds_recorder ? 170 : 115) : (crowds_recorder ? 150 : 105);
  return two * 100 >= one * percent;
}

/* Otherwise the wider wins near a tie. */
static bool trial_wins(const struct governor *governor, uint64_t rate) {
  bool has_short_turns = smaller(rate, governor->rate) >= SHORT_TURNS_RATE;
  if (has_short_turns && governor->width == 1)
    return second_worker_pays(governor, governor->rate, rate);
  if (has_short_turns && governor->trial == 1)
    return !second_worker_pays(governor, rate, governor->rate);
  return governor->trial < governor->width ? rate * 100 > governor->rate * NARROW_GAIN_PERCENT
                                           : rate * NARROW_GAIN_PERCENT >= governor->rate * 100;
}

static unsigned next_trial(struct governor *governor) {
  governor->upward = governor->width == 1 || (governor->width < governor->workers && !governor->upward);
  return governor->upward ? (unsigned)smaller(2 * (uint64_t)governor->width, governor->workers)
                          : (governor->width + 1) / 2;
}

unsigned tb__govern(struct governor *governor, uint64_t rate) {
  if ((governor->is_light = is_light(governor, rate))) {
    governor->trial = 0;
    governor->wait = 2;
    governor->backoff = 1;
    governor->rate = rate;
    return governor->width = 1;
  }
  if (governor->trial) {
    bool won = trial_wins(governor, rate);
    governor->width = won ? governor->trial : governor->width;
    governor->upward ^= won; /* so that the next goes the same way */
    governor->wait = governor->backoff = won ? 1 : (unsigned)smaller(2 * (uint64_t)governor->backoff, BACKOFF_MAX);
    governor->trial = 0;
    return governor->width;
  }
  bool slumped = rate < governor->rate / 4 && governor->width < governor->workers;
  governor->rate = rate;
  if (rate < RATE_MIN)
    return governor->width = governor->workers;
  governor->upward &= !slumped;
  if (slumped || --governor->wait == 0)
    return governor->trial = next_trial(governor);
  return governor->width;
}
