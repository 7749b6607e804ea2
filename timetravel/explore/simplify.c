#include "timetravel/explore/simplify.h"

#define SIMPLE_ENOUGH 10   /* departures, after shrinking */
#define WORTH_SHRINKING 40 /* before. That takes longer, and gains less, the more there are */
#define ROUNDS_MAX 10
#define TOO_LONG 13 /* departures, whose story may overflow a screen; a shorter one is worth more rounds */
#define STUBBORN_ROUNDS_MAX 30
#define ROUNDS_BEFORE_SHRINKING_MAX 3
#define RUNS_A_ROUND 1024

/* Takes the candidate, and keeps it if it shrinks to less than `shortest`. */
static enum status shrink(struct start_point *start_point, struct result_of_run *candidate,
                          struct result_of_run *shortest) {
  AUTO_RESULT shrunk = {0};
  start_point->setting.observer->progress("shrinking", 0, 0);
  struct start_point apart = *start_point; /* an engine that has made a run cannot be forked for jobs any more */
  enum status status = replay_fork(&start_point->replay, &apart.replay);
  status = status == STATUS_OK ? try_once(&apart, &candidate->plan, TRY_SHRINK | TRY_TRACE, &shrunk) : status;
  replay_close(&apart.replay);
  TRY(status);
  bool is_shorter = shrunk.flags & VERDICT_SHRUNK &&
                    (!(shortest->flags & VERDICT_SHRUNK) || shrunk.departures < shortest->departures);
  if (shrunk.verdict == candidate->verdict && (is_shorter || !is_failure(shortest->verdict))) {
    result_free(shortest);
    *shortest = shrunk;
    shrunk = (struct result_of_run){0};
  }
  result_free(candidate);
  return STATUS_OK;
}

/* The two strategies keep near the recording, and a seed gives the same run under another bound, as pct's does not. */
static enum status search(struct start_point *start_point, struct exploration plan, unsigned round, uint64_t turns,
                          struct result_of_run *candidate) {
  AUTO_TALLY found = {0};
  struct limits limits = start_point->limits;
  plan.strategy = round % 2 || recording_is_of_guest(start_point->setting.recording) ? STRATEGY_FOLLOW : STRATEGY_LEARN;
  plan.seed = blend(plan.seed, round);
  if (plan.like->verdict != VERDICT_NEVER && !limits.scenario->always.size) /* those are judged at the bound too */
    start_point->limits.turns = smaller(turns + turns / 4, limits.turns);
  enum status status = explore(start_point, &plan, &found);
  start_point->limits = limits;
  if (is_failure(found.first_failure.verdict) &&
      (!is_failure(candidate->verdict) || complexity_of(&found.first_failure) < complexity_of(candidate))) {
    result_free(candidate);
    *candidate = found.first_failure;
    found.first_failure = (struct result_of_run){0};
  }
  return status;
}

enum status simplify_failure(struct start_point *start_point, struct result_of_run *failure, unsigned jobs,
                             bool may_search, struct result_of_run *shortest) {
  struct result_of_run like = *failure; /* only its words are used */
  struct exploration plan = {
      .runs = RUNS_A_ROUND, failure->plan.seed, jobs, .shards = 1, .keep_going = true, .like = &like};
  unsigned rounds = may_search && start_point->limits.scenario->faults ? STUBBORN_ROUNDS_MAX : 0;
  for (uint64_t round = 0, turns = failure->turns, sites = 0;; round++) {
    turns = is_failure(failure->verdict) ? smaller(turns, failure->turns) : turns;
    sites = is_failure(failure->verdict) ? failure->flags : sites;
    if (is_failure(failure->verdict) &&
        (complexity_of(failure) <= WORTH_SHRINKING || round >= smaller(rounds, ROUNDS_BEFORE_SHRINKING_MAX)))
      TRY(shrink(start_point, failure, shortest));
    uint64_t enough = round < ROUNDS_MAX ? SIMPLE_ENOUGH : TOO_LONG - 1;
    if (round >= rounds || (shortest->flags & VERDICT_SHRUNK ? shortest->departures <= enough : round >= ROUNDS_MAX))
      return STATUS_OK;
    plan.sites = (is_failure(shortest->verdict) ? shortest->flags : sites) & SITE_BITS;
    enum status status = search(start_point, plan, (unsigned)round, turns, failure);
    if (status == STATUS_INTERRUPTED)
      rounds = 0;
    else
      TRY(status);
  }
}
