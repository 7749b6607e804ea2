/* What a free run is to do, and what has come of it. */
#ifndef TIMETRAVEL_EXPLORE_RESULT_H
#define TIMETRAVEL_EXPLORE_RESULT_H

#include "timetravel/process/requests.h"
#include "timetravel/query/expression.h"

/* What all runs are to meet, and what must hold in them. A condition with a size of 0 is none. */
struct scenario {
  unsigned faults; /* of enum fault_kind */
  struct compiled_expression always, eventually;
};

struct attempt_plan {
  enum strategy strategy;
  uint64_t seed;
  struct writer
      steps; /* varints: for dpor, the queues that it took; for learn, its legs; for STRATEGY_MANUAL, the options */
  uint64_t sites; /* see SITE_BITS */
};

/* Start from zeros. */
struct result_of_run {
  enum verdict verdict;
  uint64_t flags, turns, departures;
  int wait_status;
  enum ending ending;
  char class[64], actor[BLAMED_NAME_BYTES], message[BLAMED_NAME_BYTES], detail[256];
  struct attempt_plan plan;
  struct writer streams[STREAMS]; /* with TRY_TRACE */
  int64_t monotonic, wall;        /* the same */
  json_t *story;                  /* with TRY_STORY: its departures, as docs/trace-format.md lists them */
  uint64_t fields_seen[2];        /* of the two conditions */
  uint64_t fault_count, detour_count;
  struct writer finds; /* varints: what it may be the first to reach */
  json_t *options;     /* of STRATEGY_MANUAL: the turns that could come next */
};
#define AUTO_RESULT __attribute__((cleanup(result_free))) struct result_of_run
void result_free(struct result_of_run *result);

static inline bool is_failure(enum verdict verdict) {
  return verdict >= VERDICT_CRASHED;
}

/* Whether it failed between two turns, by a condition on the whole system. */
static inline bool breaks_property(enum verdict verdict) {
  return verdict >= VERDICT_NOT_ALWAYS;
}

/* About how many lines its story would have, before shrinking. A strategy that pays no heed to the recording has one a
 * turn. */
static inline uint64_t complexity_of(const struct result_of_run *result) {
  bool is_near = result->plan.strategy != STRATEGY_RANDOM && result->plan.strategy != STRATEGY_PCT;
  return result->fault_count + (is_near ? 3 * result->detour_count : result->turns);
}

/* Takes records up to the next verdict. Leaves the plan's seed alone. */
enum status take_result(struct replay *replay, struct result_of_run *result);

/* "account3 failed its check after withdraw: ...", for the caller to free. `in_general` names the class and not the
 * actor. */
char *result_in_words(const struct result_of_run *result, const struct scenario *scenario, bool in_general);

const char *strategy_name(enum strategy strategy);

/* Any that a user can ask for. */
enum status parse_strategy(const char *name, enum strategy *strategy);

#endif
