/* How fast short free runs go, beside a bare loop of fork and wait; and how many runs each strategy needs. */
#include "tests/support/recordings.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define REPEATS 3
#define SEEDS 11
#define RUNS_MAX 10000

static uint64_t median(uint64_t *values, size_t count) {
  qsort(values, count, sizeof *values, compare_numbers);
  return values[count / 2];
}

static int64_t time_forks(size_t heap_mebibytes, int count, int loops) {
  int64_t began = tb__clock(CLOCK_MONOTONIC);
  for (int loop = 0; loop < loops; loop++) {
    if (fork() != 0)
      continue;
    size_t size = heap_mebibytes << 20;
    memset(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, size);
    for (int i = 0; i < count / loops && fork() != 0; i++)
      wait(NULL);
    _exit(0);
  }
  while (wait(NULL) > 0)
    continue;
  return tb__clock(CLOCK_MONOTONIC) - began;
}

static int64_t time_explore(const char *path, int runs, int turns, const char *jobs) {
  int64_t began = tb__clock(CLOCK_MONOTONIC);
  json_t *tally = TURNBACK_JSON("explore", path, "--from", "1000", "--max-turns", number(turns), "--strategy", "random",
                                "--runs", number(runs), "--jobs", jobs);
  assert_int_equal(count_at(tally, "turns"), (uint64_t)turns * runs);
  return tb__clock(CLOCK_MONOTONIC) - began;
}

/* Some hypervisors let only one core at a time change page tables, so the bare loop is run twice over as well. */
static bool compare_on_heap(size_t mebibytes, int runs, int turns) {
  const char *path = text("%zu-%d", mebibytes, turns);
  uint64_t bare[REPEATS], both[REPEATS], one[REPEATS], two[REPEATS];
  EXPECT(0, TURNBACK("record", "-o", path, "--no-snapshots", BANK, "--transfers", "20000", "--ballast",
                     number(mebibytes)));
  for (size_t i = 0; i < REPEATS; i++) {
    bare[i] = (uint64_t)time_forks(mebibytes, runs, 1);
    both[i] = (uint64_t)time_forks(mebibytes, runs, 2);
    one[i] = (uint64_t)time_explore(path, runs, turns, "1");
    two[i] = (uint64_t)time_explore(path, runs, turns, "2");
  }
  double fork_time = (double)median(bare, REPEATS), alone = (double)median(one, REPEATS);
  double share = fork_time / alone, gain = alone / (double)median(two, REPEATS);
  printf(
      "%zu MiB, %d turns: %.0f runs a second, %.2f of a bare loop's; two jobs give %.2f times that, two loops %.2f\n",
      mebibytes, turns, runs / alone * SECOND, share, gain, fork_time / (double)median(both, REPEATS));
  return share >= 0.5 && gain >= 1.7;
}

static void runs_of_fifty_turns_go_half_as_fast_as_bare_forks_and_scale(void **state) {
  bool met = compare_on_heap(1, 960, 50);
  met &= compare_on_heap(16, 640, 50);
  met &= compare_on_heap(100, 320, 50);
  compare_on_heap(1, 128, 100000);
  assert_true(met);
}

static uint64_t runs_to_failure(const char *name, const char *strategy, int seed) {
  json_t *tally = parse(
      TURNBACK("explore", name, "--strategy", strategy, "--seed", number(seed), "--turn-timeout", "100ms", "--json")
          .out);
  return count_at(tally, "failures") ? count_at(tally, "runs") : UINT64_MAX;
}

static uint64_t reruns_to_failure(const char *name) {
  for (uint64_t runs = 1; runs <= RUNS_MAX / 10; runs++)
    if (RUN("env", "TURNBACK_WORKERS=2", RACES, name).code)
      return runs;
  return UINT64_MAX;
}

/* It stops once most seeds have found nothing. dpor has no seed. */
static void print_median(const char *name, const char *strategy) {
  uint64_t runs[SEEDS];
  size_t count = 0, misses = 0, seeds = strategy && strcmp(strategy, "dpor") == 0 ? 1 : SEEDS;
  for (; count < seeds && misses <= seeds / 2; count++)
    misses += (runs[count] = strategy ? runs_to_failure(name, strategy, (int)count + 1) : reruns_to_failure(name)) ==
              UINT64_MAX;
  printf(" %s |", misses > seeds / 2 ? "-" : number(median(runs, count)));
}

static void median_runs_to_each_race(void **state) {
  if (!getenv("TEST_SOAK"))
    skip();
  puts("| race | mixed | random | pct | delay | dpor | reruns |");
  for (const char *line = EXPECT(0, RUN(RACES, "--list")).out; *line; line = strchr(line, '\n') + 1) {
    const char *name = text("%.*s", (int)strcspn(line, "\n"), line);
    EXPECT(0, TURNBACK("record", "-o", name, "--workers", "1", "--no-snapshots", RACES, name));
    printf("| %s |", name);
    for (const char *const *strategy = ARGV("mixed", "random", "pct", "delay", "dpor"); *strategy; strategy++)
      print_median(name, *strategy);
    if (strstr("double-link lost-wakeup lock-order", name)) /* a live run hangs, or ends as if all were well */
      printf(" |");
    else
      print_median(name, NULL);
    puts("");
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(runs_of_fifty_turns_go_half_as_fast_as_bare_forks_and_scale),
                                     TEST(median_runs_to_each_race)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
