/* Many free runs, side by side. Which runs those are, and what comes of them, does not depend on how many jobs do them.
 */
#ifndef TIMETRAVEL_EXPLORE_EXPLORE_H
#define TIMETRAVEL_EXPLORE_EXPLORE_H

#include "timetravel/explore/start_point.h"

#define JOBS_MAX 1024
#define STRATEGY_MIXED STRATEGIES

struct exploration {
  enum strategy strategy;
  uint64_t runs, seed, jobs;
  uint64_t shard, shards; /* it does the runs whose numbers leave that remainder */
  bool keep_going, show_output;
  bool minds_spoiled;               /* it stops early if runs leave with VERDICT_SPOILED */
  uint64_t sites;                   /* see SITE_BITS */
  const struct result_of_run *like; /* unless NULL, the failure that is kept is the simplest one like this */
};

/* Start from zeros. */
struct tally {
  uint64_t runs, turns, verdicts[VERDICTS], failures;
  bool tried_all;       /* dpor or brute force came to its end */
  bool exhausted;       /* and none of its runs reached a bound */
  bool is_spoiled;      /* it has stopped for that */
  bool by_chance;       /* a run read a clock or random bytes */
  json_t *causes;       /* of failures, by their words: {"count", "run", "strategy"} */
  json_t *departures;   /* why runs left the recording, by their words: {"count"} */
  uint64_t *left_after; /* the turns of each run that did */
  uint64_t faults;
  uint64_t fields_seen[2];
  bool has_judged;   /* --always, in some run */
  uint8_t *features; /* a bit for each that has been reached */
  struct discovery {
    uint64_t run;
    bool is_state; /* and not a pair of messages */
  } * discoveries;
  size_t discovery_count;
  struct result_of_run first_failure;
};
#define AUTO_TALLY __attribute__((cleanup(tally_free))) struct tally
void tally_free(struct tally *tally);

struct novelty {
  uint64_t runs;          /* the last tenth */
  uint64_t pairs, states; /* in all runs */
  uint64_t new_pairs, new_states;
};

/* How much the last runs have found that none before them had. */
struct novelty tally_novelty(const struct tally *tally);

/* If it is interrupted, the tally holds for the runs until then. */
enum status explore(struct start_point *start_point, const struct exploration *exploration, struct tally *tally);

#endif
