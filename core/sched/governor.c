#include "core/sched/governor.h"

#define BACKOFF_MAX 64
#define RATE_MIN 20000 /* longer turns than that makes always repay another core */
#define NARROW_GAIN_PERCENT 105

/* With turns this short, none waits long behind another. A second core then has to earn its keep, and the longer trace
 * too. The gap between the two figures keeps noise from swinging the choice to and fro. */
#define SHORT_TURNS_RATE 1000000
#define WIDENING_GAIN_PERCENT 130
#define STAYING_GAIN_PERCENT 115

/* Otherwise the wider wins near a tie. */
static bool trial_wins(const struct governor *governor, uint64_t rate) {
  if (smaller(rate, governor->rate) >= SHORT_TURNS_RATE && smaller(governor->trial, governor->width) == 1)
    return governor->trial == 1 ? rate * STAYING_GAIN_PERCENT > governor->rate * 100
                                : rate * 100 >= governor->rate * WIDENING_GAIN_PERCENT;
  return governor->trial < governor->width ? rate * 100 > governor->rate * NARROW_GAIN_PERCENT
                                           : rate * NARROW_GAIN_PERCENT >= governor->rate * 100;
}

static unsigned next_trial(struct governor *governor) {
  governor->upward = governor->width == 1 || (governor->width < governor->workers && !governor->upward);
  return governor->upward ? (unsigned)smaller(2 * (uint64_t)governor->width, governor->workers)
                          : (governor->width + 1) / 2;
}

unsigned tb__govern(struct governor *governor, uint64_t rate) {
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
