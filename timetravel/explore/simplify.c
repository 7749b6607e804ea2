#include "timetravel/explore/simplify.h"

#define SIMPLE_ENOUGH 16 /* departures */
#define ROUNDS_MAX 8
#define IDLE_ROUNDS_MAX 4

/* A round has so many times the runs that found the failure, within bounds. */
#define RUNS_FACTOR 8
#define RUNS_MIN 512
#define RUNS_MAX 2048

enum status simplify_failure(struct start_point *start_point, const struct exploration *exploration,
                             struct tally *tally) {
  struct result_of_run *best = &tally->first_failure;
  struct limits limits = start_point->limits;
  enum status status = STATUS_OK;
  for (unsigned round = 0, idle = 0; round < ROUNDS_MAX && idle < IDLE_ROUNDS_MAX && status == STATUS_OK &&
                                     limits.scenario->faults && complexity_of(best) > SIMPLE_ENOUGH;
       round++) {
    AUTO_TALLY found = {0};
    /* These two keep near the recording, and a seed gives the same run under another bound, as pct's does not. */
    struct exploration plan = {round % 2 ? STRATEGY_LEARN : STRATEGY_FOLLOW,
                               smaller(larger(RUNS_FACTOR * tally->runs, RUNS_MIN), RUNS_MAX),
                               blend(best->plan.seed, round),
                               exploration->jobs,
                               .shards = 1,
                               .keep_going = true,
                               .like = best};
    if (best->verdict != VERDICT_NEVER && !limits.scenario->always.size) /* those are judged at the bound too */
      start_point->limits.turns = smaller(best->turns + best->turns / 4, limits.turns);
    status = explore(start_point, &plan, &found);
    start_point->limits = limits;
    bool is_simpler =
        is_failure(found.first_failure.verdict) && complexity_of(&found.first_failure) < complexity_of(best);
    idle = is_simpler ? 0 : idle + 1;
    if (is_simpler) {
      result_free(best);
      *best = found.first_failure;
      found.first_failure = (struct result_of_run){0};
    }
  }
  return status == STATUS_INTERRUPTED ? STATUS_OK : status;
}
