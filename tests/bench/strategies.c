/* How many runs each strategy needs to find each race, and each bug of Raft. An argument, such as
 * "late-vote,early-exit", chooses some. */
#include "snapshot/system/process.h"
#include "tests/support/raft.h"
#include "tests/support/recordings.h"

#include <signal.h>
#include <unistd.h>

#define SEEDS 11
#define RAFT_SEEDS 3
#define RERUNS_MAX 1000

static const char *chosen;

static bool has_faults; /* and so the program is Raft */

/* The first line has the count, such as "1,204 runs from turn 1; 1 failed". Shrinking is not waited for. */
static uint64_t runs_to_failure(const char *name, const char *strategy, int seed) {
  struct job job = START_TURNBACK("explore", name, "--strategy", strategy, "--seed", number(seed), "--runs",
                                  has_faults ? "2000" : "10000", has_faults ? "--faults=all" : "--turn-timeout=100ms");
  while (lseek(job.out, 0, SEEK_END) == 0 && !ends_within(job.pid, 10 * MILLISECOND))
    continue;
  kill(job.pid, SIGKILL);
  const char *line = finish(job).out;
  uint64_t runs = 0;
  assert_contains(line, " from turn 1; ");
  for (; *line != ' '; line++)
    runs = *line == ',' ? runs : 10 * runs + (uint64_t)(*line - '0');
  return strstr(line, "; none failed") ? UINT64_MAX : runs;
}

static uint64_t reruns_to_failure(const char *name) {
  const char *loop = "for run in $(seq \"$2\"); do TURNBACK_WORKERS=2 \"$0\" \"$1\" >&2 || exec echo \"$run\"; done";
  const char *runs = RUN("sh", "-c", loop, RACES, name, number(RERUNS_MAX)).out;
  return *runs ? strtoull(runs, NULL, 10) : UINT64_MAX;
}

/* It stops once most seeds have found nothing. dpor has no seed. */
static void print_median(const char *name, const char *strategy) {
  uint64_t runs[SEEDS];
  size_t count = 0, misses = 0, seeds = strategy && strcmp(strategy, "dpor") == 0 ? 1 : has_faults ? RAFT_SEEDS : SEEDS;
  for (; count < seeds && misses <= seeds / 2; count++)
    misses += (runs[count] = strategy ? runs_to_failure(name, strategy, (int)count + 1) : reruns_to_failure(name)) ==
              UINT64_MAX;
  printf(" %s |", misses > seeds / 2 ? "-" : number(median(runs, count)));
}

static void median_runs_to_each_race(void **state) {
  puts("| race | mixed | random | pct | delay | learn | dpor | reruns |");
  for (const char *line = EXPECT(0, RUN(RACES, "--list")).out; *line; line = strchr(line, '\n') + 1) {
    const char *name = text("%.*s", (int)strcspn(line, "\n"), line);
    if (chosen && !strstr(chosen, name))
      continue;
    EXPECT(0, TURNBACK("record", "-o", name, "--workers", "1", "--no-snapshots", RACES, name));
    printf("| %s |", name);
    for (const char *const *strategy = ARGV("mixed", "random", "pct", "delay", "learn", "dpor"); *strategy; strategy++)
      print_median(name, *strategy);
    if (strstr("double-link lost-wakeup lock-order", name)) /* a live run hangs, or ends as if all were well */
      printf(" |");
    else
      print_median(name, NULL);
    puts("");
    fflush(stdout);
  }
}

static void median_runs_to_each_bug_of_raft(void **state) {
  has_faults = true;
  puts("| bug | mixed | random | pct | delay | learn | follow |");
  for (const char *line = EXPECT(0, RUN(RAFT, "--list-bugs")).out; *line; line = strchr(line, '\n') + 1) {
    const char *name = text("%.*s", (int)strcspn(line, "\n"), line);
    if (chosen && !strstr(chosen, name))
      continue;
    record_passing_raft(name);
    printf("| %s |", name);
    for (const char *const *strategy = ARGV("mixed", "random", "pct", "delay", "learn", "follow"); *strategy;
         strategy++)
      print_median(name, *strategy);
    puts("");
    fflush(stdout);
  }
}

int main(int argc, char **argv) {
  const struct CMUnitTest tests[] = {TEST(median_runs_to_each_race), TEST(median_runs_to_each_bug_of_raft)};
  chosen = argc > 1 ? argv[1] : NULL;
  return cmocka_run_group_tests(tests, NULL, NULL);
}
