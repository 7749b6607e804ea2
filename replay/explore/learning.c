#include "replay/explore/learning.h"

#include "replay/explore/coverage.h"
#include "replay/explore/strategies.h"

#define LEGS_MAX 24
#define STARTS_A_RUN 3
#define STARTS_MAX 4096 /* in a lane */
#define FRESH_ONE_IN 4
#define RIVALS 3
#define BACKING_UP_MAX 32

/* A run is told by its legs. From the step at which one begins, its dice decide the departures and the faults. */
struct route_plan {
  uint64_t seed; /* of the random bytes */
  unsigned count;
  struct leg {
    uint64_t step, dice;
  } legs[LEGS_MAX];
};

/* A point that a run has reached, and from which others may go on. */
struct start {
  struct route_plan way;
  uint32_t step, tries;
};

static struct lane {
  struct start *starts;
  size_t count;
} lanes[LEARNING_LANES], *lane;

static struct {
  struct route_plan way;
  uint64_t choices; /* the engine's dice */
  /* The run's. */
  unsigned leg;
  uint64_t draws, odds;
} learning;

static uint64_t choose_below(uint64_t bound) {
  return blend(learning.choices++, 0) % bound;
}

static uint64_t draw(void) {
  return blend(tb__plan.dice, ~learning.draws++);
}

/* Few departures make a short story. With faults, some legs have none. */
static void begin_leg(void) {
  tb__plan.dice = learning.way.legs[learning.leg++].dice;
  learning.draws = 0;
  learning.odds = tb__plan.faults && draw() % 2 ? UINT64_MAX : (tb__plan.faults ? UINT64_C(32) : 4) << draw() % 7;
}

static struct queue *pick(void) {
  bool begins = learning.leg < learning.way.count && tb__in_flight.steps >= learning.way.legs[learning.leg].step;
  if (begins)
    begin_leg();
  bool departs = tb__in_flight.ready_count > 1 && learning.odds != UINT64_MAX &&
                 ((begins && learning.leg > 1) || draw() % learning.odds == 0);
  return tb__pick_departing(departs ? draw() | 1 : 0, tb__plan.faults || learning.way.seed / LEARNING_LANES % 2);
}

static void plan_way(void) {
  tb__plan_follow();
  tb__plan.pick = pick;
  tb__plan.makes_detours = true;
  tb__plan.seed = learning.way.seed;
  tb__plan.dice = learning.way.legs[0].dice;
  learning.leg = 0;
}

static struct start *choose_start(void) {
  struct start *best = NULL;
  for (int i = 0; i < RIVALS; i++) {
    struct start *rival = &lane->starts[choose_below(lane->count)];
    best = !best || rival->tries < best->tries ? rival : best;
  }
  best->tries++;
  return best;
}

void tb__plan_learning(void) {
  struct route_plan *way = &learning.way;
  uint64_t step = 0;
  lane = &lanes[tb__plan.seed % LEARNING_LANES];
  tb__coverage_use_lane(1 + tb__plan.seed % LEARNING_LANES);
  learning.choices = blend(tb__plan.seed, 0);
  *way = (struct route_plan){tb__plan.seed};
  if (lane->count && choose_below(FRESH_ONE_IN)) {
    const struct start *start = choose_start();
    *way = start->way;
    step = start->step - smaller(start->step, choose_below(2) * choose_below(BACKING_UP_MAX));
  }
  while (way->count && (way->legs[way->count - 1].step >= step || way->count == LEGS_MAX))
    way->count--;
  way->legs[way->count] = (struct leg){way->count ? step : 0, choose_below(UINT64_MAX)};
  way->count++;
  plan_way();
}

void tb__learning_take_report(void) {
  const struct report *report = tb__report;
  for (size_t i = 0; i < smaller(report->find_count, STARTS_A_RUN) && report->verdict < VERDICT_CRASHED; i++) {
    const struct find *find = &report->finds[report->find_count <= STARTS_A_RUN ? i : choose_below(report->find_count)];
    struct start *start =
        lane->count < STARTS_MAX ? APPEND(lane->starts, lane->count) : &lane->starts[choose_below(STARTS_MAX)];
    *start = (struct start){learning.way, find->step};
  }
}

void tb__learning_write_plan(struct writer *out) {
  tb__write_number(out, learning.way.seed);
  for (const struct leg *leg = learning.way.legs; leg < learning.way.legs + learning.way.count; leg++) {
    tb__write_number(out, leg->step);
    tb__write_number(out, leg->dice);
  }
}

void tb__plan_as_learned(struct reader written) {
  struct route_plan *way = &learning.way;
  *way = (struct route_plan){tb__read_number(&written)};
  do {
    way->legs[way->count].step = tb__read_number(&written);
    way->legs[way->count].dice = tb__read_number(&written);
  } while (++way->count < LEGS_MAX && written.at < written.end);
  plan_way();
}
