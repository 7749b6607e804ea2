/* `explore` on programs that do not call tb_run. */
#include "tests/support/guests.h"

#define STARTS 30

/* With the bug, exploring finds it and the branch replays to it. Without the bug, exploring finds nothing. */
static void assert_found(const char *name, const char *option, const char *cause, const char *failure) {
  EXPECT(0, TURNBACK("record", "-o", "rec", GUEST, name));
  EXPECT(0, RUN("rm", "-f", "journal"));
  EXPECT(1, TURNBACK("explore", "rec", "-o", "bug", "--runs=1000", option));
  assert_in_order(EXPECT(0, TURNBACK("diff", "rec", "bug")).out, cause, failure);
  assert_contains(EXPECT(0, TURNBACK("replay", "bug")).err, failure);
  assert_false(exists("journal"));

  EXPECT(0, RUN("env", "MENDED=1", built("cli/turnback"), "record", "-o", "mended", GUEST, name));
  assert_contains(EXPECT(0, TURNBACK("explore", "mended", "--runs=200", option)).out, "none failed");
}

static void a_race_between_two_locked_steps_is_found(void **state) {
  assert_found("overbooking", "--seed=1", "is held back", "SIGABRT");
}

static void a_deadlock_is_found(void **state) {
  assert_found("deadlocking", "--seed=1", "is held back", "deadlocked");
}

static void ready_descriptors_come_in_another_order(void **state) {
  assert_found("misordering", "--seed=1", "fd ", "SIGABRT");
}

static void a_read_comes_short(void **state) {
  assert_found("reading-short", "--faults=net", "read", "SIGABRT");
}

static void the_disk_fills(void **state) {
  assert_found("filling-the-disk", "--faults=disk", "write", "SIGABRT");
}

static void a_correct_program_never_fails(void **name) {
  EXPECT(0, record_guest_past_snapshot(*name, "0.5"));
  json_t *info = TURNBACK_JSON("info", "rec");
  for (const char *const *from = ARGV("first", number(snapshot_turn(info, 0))); *from; from++)
    assert_contains(EXPECT(0, TURNBACK("explore", "rec", "--from", *from, "--runs=40", "--max-turns=1000")).out,
                    "none failed");
}

/* Returns from how many starts some run has met what cannot be simulated. */
static int assert_none_fails_from_anywhere(const char *name, const char *seconds) {
  EXPECT(0, TURNBACK("record", "-o", "rec", GUEST, name, seconds));
  uint64_t turns = count_at(TURNBACK_JSON("info", "rec"), "last_turn"), starts = smaller(turns, STARTS);
  int count = 0;
  for (uint64_t i = 0; i < starts; i++) {
    const char *from = number(1 + turns * i / starts);
    const char *said = EXPECT(0, TURNBACK("explore", "rec", "--from", from, "--runs=20")).out;
    assert_contains(said, "none failed");
    count += strstr(said, "cannot simulate") != NULL;
  }
  return count;
}

/* A call takes effect before its thread can say so, and the start of a run may fall between the two. */
static void what_threads_tell_each_other_arrives_once(void **name) {
  assert_int_equal(assert_none_fails_from_anywhere(*name, "0.02"), 0);
}

static void calls_on_its_own_pipes_behave_as_on_linux(void **name) {
  assert_int_equal(assert_none_fails_from_anywhere(*name, "0"), 0);
}

static void a_run_leaves_at_what_cannot_be_simulated(void **name) {
  assert_true(assert_none_fails_from_anywhere(*name, "0") > 0);
}

static void a_thread_of_a_pool_never_gets_an_older_job_after_a_newer(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", GUEST, "pooling-in-order", "0.05"));
  assert_contains(EXPECT(0, TURNBACK("explore", "rec", "--runs=400")).out, "none failed");
}

static void an_exit_code_is_a_failure_unless_it_tells_of_a_request_to_stop(void **state) {
  EXPECT(3, TURNBACK("record", "-o", "rec", "awk", "BEGIN { exit 3 }"));
  EXPECT(1, TURNBACK("explore", "rec", "--runs=3"));
  EXPECT(143, TURNBACK("record", "-o", "stopped", "awk", "BEGIN { exit 143 }"));
  assert_contains(EXPECT(0, TURNBACK("explore", "stopped", "--runs=3")).out, "none failed");
}

static void what_needs_actors_is_refused(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", GUEST, "overbooking"));
  EXPECT_ERROR(2, "tb_run", TURNBACK("explore", "rec", "--strategy=dpor"));
  EXPECT_ERROR(2, "tb_run", TURNBACK("explore", "rec", "--always", "shop.orders >= 0"));
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(a_race_between_two_locked_steps_is_found),
      TEST(a_deadlock_is_found),
      TEST(ready_descriptors_come_in_another_order),
      TEST(a_read_comes_short),
      TEST(the_disk_fills),
      HABIT_TEST(a_correct_program_never_fails, "handing-over"),
      HABIT_TEST(a_correct_program_never_fails, "threads"),
      HABIT_TEST(what_threads_tell_each_other_arrives_once, "handing-over"),
      HABIT_TEST(what_threads_tell_each_other_arrives_once, "lagging"),
      HABIT_TEST(what_threads_tell_each_other_arrives_once, "pooling"),
      HABIT_TEST(what_threads_tell_each_other_arrives_once, "pooling-packets"),
      HABIT_TEST(calls_on_its_own_pipes_behave_as_on_linux, "hanging-up"),
      HABIT_TEST(calls_on_its_own_pipes_behave_as_on_linux, "being-refused"),
      HABIT_TEST(calls_on_its_own_pipes_behave_as_on_linux, "receiving-with-flags"),
      HABIT_TEST(calls_on_its_own_pipes_behave_as_on_linux, "counting-up"),
      HABIT_TEST(calls_on_its_own_pipes_behave_as_on_linux, "signalling-itself"),
      HABIT_TEST(a_run_leaves_at_what_cannot_be_simulated, "writing-beside-a-child"),
      HABIT_TEST(a_run_leaves_at_what_cannot_be_simulated, "passing-a-descriptor"),
      TEST(a_thread_of_a_pool_never_gets_an_older_job_after_a_newer),
      TEST(an_exit_code_is_a_failure_unless_it_tells_of_a_request_to_stop),
      TEST(what_needs_actors_is_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
