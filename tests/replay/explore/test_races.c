/* The explorer against the example races. With TEST_SOAK=1, it tries ten seeds, replays a branch of each race 100
 * times, and gives the mended ones all 10,000 runs. */
#include "tests/support/support.h"

#define SEEDS 10

#include <regex.h>

static void for_each_race(void (*check)(const char *name)) {
  const char *list = EXPECT(0, RUN(RACES, "--list")).out;
  assert_true(count_of(list, "\n") >= 12);
  for (const char *line = list; *line; line = strchr(line, '\n') + 1)
    check(text("%.*s", (int)strcspn(line, "\n"), line));
}

/* What `diff` must say of each, besides how it ends: a pattern, since a race may go more than one way. */
static const char *cause_of(const char *name) {
  static const char *const causes[][2] = {{"check-then-act", "hall took count_seats.*\n  before take_seat"},
                                          {"early-reply", "dispatcher took answer.*\n  before expect"},
                                          {"two-promises", "page took rows_loaded.*\n  before settings_loaded"},
                                          {"timeout-reply", "shop's timeout ran out before the answer came"},
                                          {"use-after-stop", "store took shut.*\n  before look_up"},
                                          {"stale-cache", "cache took invalidate.*\n  before fill"},
                                          {"lost-wakeup", "queue took put.*\n  before sleep_on_queue"},
                                          {"late-vote", "coordinator took .*\n  before vote\\(round: 1"},
                                          {"expired-lease", "a timer fired early, and keeper took release"},
                                          {"last-copy", "disk3 took collect.*\n  before pin"},
                                          {"lock-order", "took lock\\(\\) from clerk.\n  before (un)?lock"},
                                          {"double-link", "pool took went_idle.*\n  before woke"},
                                          {"early-exit", "batch took task_done\\(task: 3.*\n  before task_done"},
                                          {"pool-leak", "'s timeout ran out before the answer came"},
                                          {"idle-entity", "a timer fired early, and cart took idle"}};
  for (size_t i = 0; i < COUNT(causes); i++)
    if (strcmp(causes[i][0], name) == 0)
      return causes[i][1];
  fail_msg("no cause is listed for %s", name);
  return NULL;
}

static void assert_matches(const char *story, const char *pattern) {
  regex_t compiled;
  assert_int_equal(regcomp(&compiled, pattern, REG_EXTENDED | REG_NEWLINE | REG_NOSUB), 0);
  int result = regexec(&compiled, story, 0, NULL, 0);
  regfree(&compiled);
  if (result)
    fail_msg("no '%s' in:\n%s", pattern, story);
}

static void check_found(const char *name) {
  EXPECT(0, TURNBACK("record", "-o", name, "--workers", "1", "--no-snapshots", RACES, name));
  bool slow = strcmp(name, "double-link") == 0; /* each find waits out a turn that never ends */
  for (int seed = 1; seed <= QUICK_OR_FULL(slow ? 1 : 2, SEEDS); seed++) {
    const char *branch = text("%s-%d", name, seed);
    json_t *found = parse(EXPECT(1, TURNBACK("explore", name, "--seed", number(seed), "-o", branch, "--json")).out);
    assert_in_range(count_at(found, "runs"), 1, 10000);
    assert_string_equal(text_at(found, "branch"), branch);
    assert_in_range(count_at(found, "departures"), strcmp(name, "last-copy") == 0 ? 4 : 1, 4);
    const char *failure = text_at(TURNBACK_JSON("info", branch), "branch.failure");
    const char *story = EXPECT(0, TURNBACK("diff", name, branch)).out;
    assert_matches(story, cause_of(name));
    assert_null(strstr(story, "tb_timer"));
    assert_in_range(count_of(story, "\n"), 2, 24);
    for (int i = 0; i < QUICK_OR_FULL(1, seed == 1 ? 100 : 1); i++)
      assert_contains(EXPECT(0, TURNBACK("replay", branch)).err, failure);
  }
  assert_true(json_array_size(at(TURNBACK_JSON("diff", name, text("%s-1", name)), "reorderings")) > 0);
}

static void check_mended(const char *name) {
  EXPECT(0, TURNBACK("record", "-o", name, "--workers", "1", "--no-snapshots", RACES, name, "--fixed"));
  json_t *found = TURNBACK_JSON("explore", name, "--runs", QUICK_OR_FULL("128", "10000"));
  assert_true(count_at(found, "failures") + count_at(found, "left_recording") + count_at(found, "bounded") == 0);
  assert_true(json_is_null(at(found, "branch")));
}

static void every_race_is_found_from_every_seed_and_its_branch_fails_again(void **state) {
  for_each_race(check_found);
}

static void nothing_is_found_once_it_is_fixed(void **state) {
  for_each_race(check_mended);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(every_race_is_found_from_every_seed_and_its_branch_fails_again),
                                     TEST(nothing_is_found_once_it_is_fixed)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
