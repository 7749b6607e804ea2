/* The options that say what free runs are to meet, and what must hold in them. */
#ifndef CLI_COMMON_SCENARIO_H
#define CLI_COMMON_SCENARIO_H

#include "timetravel/explore/start_point.h"

#define DEFAULT_FREE_TURNS 10000

#define FAULTS_OPTION \
  { "faults", "KINDS", "inject these, with commas between: disk, net, clock, actor, custom; or all" }
#define ALWAYS_OPTION \
  { "always", "CONDITION", "a run fails if this is ever false, as in 'sum(*.balance) == 1000 when quiet'" }
#define EVENTUALLY_OPTION \
  { "eventually", "CONDITION", "a run fails unless this comes true, once the faults have stopped" }

/* Any may be NULL. */
enum status read_scenario(const char *faults, const char *always, const char *eventually, struct scenario *scenario);

/* The conditions that a branch has failed apply to it still, unless others were given. */
enum status inherit_conditions(const struct recording *recording, struct scenario *scenario);

/* Fails if a condition names a field that no run has seen. */
enum status require_condition_fields(const struct scenario *scenario, const uint64_t seen[2]);

#endif
