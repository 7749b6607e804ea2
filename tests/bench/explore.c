/* How fast short free runs go, beside a bare loop of fork and wait. */
#include "tests/support/recordings.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define REPEATS 3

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

int main(void) {
  const struct CMUnitTest tests[] = {TEST(runs_of_fifty_turns_go_half_as_fast_as_bare_forks_and_scale)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
