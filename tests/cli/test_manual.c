/* The manual's commands run as they are written. */
#include "tests/support/story.h"

#include <unistd.h>

/* Runs all of a page's `sh` blocks as one script, beside a folder "build". */
static const char *follow_page(const char *page) {
  const char *script = "";
  for (const char *rest = await_file(text("%s/%s", getenv("TEST_SOURCE"), page)); (rest = strstr(rest, "```sh\n"));) {
    rest += strlen("```sh\n");
    script = text("%s%.*s", script, (int)(strstr(rest, "```") - rest), rest);
  }
  assert_int_equal(symlink(built(""), "build"), 0);
  return EXPECT(0, RUN("bash", "-euo", "pipefail", "-c", text("PATH=$PWD/build/cli:$PATH; exec 2>&1\n%s", script))).out;
}

static void the_tutorial_ends_at_the_race(void **state) {
  assert_in_order(follow_page("docs/debugging.md"), "exit code 134", "the turn crashes in:", "look_for_overdrafts at ",
                  "<- withdraw(", ".balance: ", " -> -", "why 3", "<- withdraw(", "<- checked(", "<- get_balance()",
                  "reverse-continue", "breakpoint 1: account", ".balance: ", "Old value", "= request->amount;");
}

static void exploring_leads_from_a_passing_run_to_a_regression_test(void **state) {
  setenv("PARALLEL_HOME", ".", 1);
  assert_in_order(follow_page("docs/exploring.md"), "exit code 1", "hall took count_seats() from bob", "take_seat()",
                  "ran free", "shards found it", "exit code 134");
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(the_tutorial_ends_at_the_race),
                                     TEST(exploring_leads_from_a_passing_run_to_a_regression_test)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
