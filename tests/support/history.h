/* What `subject random` prints: a line for each turn, with the actor, its count of turns, and its state's hash. */
#ifndef TESTS_HISTORY_H
#define TESTS_HISTORY_H

#include "tests/support/support.h"

/* An object that maps "ACTOR:TURN" to the hash. */
json_t *read_history(const char *output);

/* The replay has exactly `turns` turns, and each left its actor as it did in the live run. */
void assert_part_of_history(const json_t *live, const char *replay_output, uint64_t turns);

/* Every actor in the view from `goto --json` is as the live run noted it. */
void assert_view_in_history(const json_t *live, const json_t *view);

/* Records that random program, and checks its replay from exec and from each snapshot. Returns how many those were. */
size_t check_random_program(uint64_t seed, bool with_snapshots);

struct seeds {
  uint64_t first, count;
};

/* Those that TEST_SEEDS=FIRST:COUNT names, or else these. */
struct seeds seeds_or(uint64_t first, uint64_t count);

/* Checks the programs of seeds_or. Returns the snapshots a program. */
double check_random_programs(uint64_t first, uint64_t count, bool with_snapshots);

#endif
