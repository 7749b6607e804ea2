/* The explorer against the Raft example. With TEST_SOAK=1, it tries five seeds, and gives the correct one 100,000 runs.
 */
#include "tests/support/raft.h"

#define SCREEN_LINES 24

static void every_bug_is_found_and_told_in_a_screen(void **state) {
  const char *list = EXPECT(0, RUN(RAFT, "--list-bugs")).out;
  assert_true(count_of(list, "\n") >= 6);
  for (const char *line = list; *line; line = strchr(line, '\n') + 1) {
    const char *bug = text("%.*s", (int)strcspn(line, "\n"), line);
    record_passing_raft(bug);
    for (int seed = 1; seed <= QUICK_OR_FULL(1, 5); seed++) {
      const char *branch = text("%s-%d", bug, seed);
      json_t *found = parse(EXPECT(1, TURNBACK("explore", bug, "--faults", "all", "--runs", "100000", "--seed",
                                               number(seed), "-o", branch, "--json"))
                                .out);
      const char *story = EXPECT(0, TURNBACK("diff", bug, branch)).out;
      printf("%s, after %" PRIu64 " runs:\n%s", bug, count_at(found, "runs"), story);
      assert_in_range(count_of(story, "\n"), 2, SCREEN_LINES);
      assert_contains(EXPECT(0, TURNBACK("replay", branch)).err,
                      text_at(TURNBACK_JSON("info", branch), "branch.failure"));
    }
  }
}

static void the_correct_one_bears_all_faults_and_then_serves_its_clients(void **state) {
  record_passing_raft("none");
  json_t *tally = TURNBACK_JSON("explore", "none", "--faults", "all", "--runs", QUICK_OR_FULL("1000", "100000"));
  assert_int_equal(count_at(tally, "left_recording"), 0);
  assert_true(count_at(tally, "faults") > 10 * count_at(tally, "runs"));
  EXPECT(0, TURNBACK("explore", "none", "--faults", "all", "--runs", "100", "--max-turns", "1000", "--eventually",
                     "client*.done"));
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(every_bug_is_found_and_told_in_a_screen),
                                     TEST(the_correct_one_bears_all_faults_and_then_serves_its_clients)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
