/* Conditions on the whole system, in `explore` and in `find`. */
#include "tests/support/mystery.h"

#include <signal.h>

#define TOTAL "sum(*.coins) == 300"
#define WHEN_QUIET "sum(*.coins) == 300 when quiet"

static void record_purses(const char *kind) {
  EXPECT(0, TURNBACK("record", "-o", kind, "--workers", "1", "--no-snapshots", SUBJECT, "purses", kind));
}

static struct result always(const char *condition) {
  return TURNBACK("explore", "sound", "--strategy", "follow", "--runs", "1", "--always", condition);
}

static void money_in_a_message_is_not_counted_so_the_total_is_for_when_it_is_quiet(void **state) {
  record_purses("sound");
  assert_contains(EXPECT(1, always(TOTAL " or count(purse*) == 0")).out, "is false after purse <- spend");
  EXPECT(0, TURNBACK("explore", "sound", "--runs", "100", "--faults", "custom", "--always", WHEN_QUIET));
  record_purses("leaky");
  EXPECT(1, TURNBACK("explore", "leaky", "--faults", "custom", "--always", WHEN_QUIET, "-o", "bug"));
  assert_in_order(EXPECT(0, TURNBACK("diff", "leaky", "bug")).out, "a coin rolls away", "sum(*.coins) is 299");
  assert_int_equal(count_at(TURNBACK_JSON("goto", "bug", "crash"), "turn"),
                   count_at(TURNBACK_JSON("info", "bug"), "last_turn"));
  EXPECT(0, TURNBACK("find", "bug", "--where", "quiet and sum(*.coins) == 299"));
  EXPECT(1, TURNBACK("find", "leaky", "--where", "quiet and sum(*.coins) != 300"));
  assert_contains(EXPECT(1, TURNBACK("replay", "bug", "--program", SUBJECT, "--then-free")).err, "sum(*.coins) is 299");
}

static void a_run_may_start_where_the_actors_exist(void **state) {
  record_purses("sound");
  EXPECT(0, TURNBACK("explore", "sound", "--from", "20", "--runs", "10", "--always", WHEN_QUIET));
  assert_contains(EXPECT(1, TURNBACK("replay", "sound", "--program", SUBJECT, "--to", "20", "--then-free", "--always",
                                     "*.coins < 0"))
                      .err,
                  "is false");
}

static void a_field_with_a_star_must_hold_for_every_actor(void **state) {
  record_purses("sound");
  for (const char *const *holds = ARGV(
           "*.coins >= 70", "purse*.rounds <= 6 and not purse*.coins > 130", "count(purse*) <= 3",
           "max(*.rounds) - min(*.rounds) <= 2", "*.pockets[*].holds <= *.pockets[*].room",
           "purse1.coins + purse2.coins + purse3.coins <= 300", "0 <= *.rounds", "*.mood == poor or *.coins >= 100",
           "*.mood == fine.thanks when *.coins >= 100", "count(*.pockets[*]) == count(purse*) + count(purse*)",
           "!(*.coins < 0) && (quiet || !quiet)", "sum(*.rounds when *.coins < 0) == 0", "'purse1'.coins != \"many\"");
       *holds; holds++)
    assert_string_equal(EXPECT(0, always(*holds)).err, "");
  EXPECT(1, TURNBACK("explore", "sound", "--always", "*.coins >= 100 or *.rounds > 3", "-o", "bug"));
  assert_contains(text_at(TURNBACK_JSON("info", "bug"), "branch.failure"), ".coins is 90, purse");
  EXPECT(1, always("purse*.pockets[*].room < 8"));
  EXPECT(1, always("count(*.mood == poor) == 0"));
}

static void find_takes_the_same_language(void **state) {
  record_purses("sound");
  json_t *found = TURNBACK_JSON("find", "sound", "--where", "min(*.rounds) == 2");
  assert_string_equal(text_at(found, "message"), "spend");
  assert_int_equal(count_at(TURNBACK_JSON("find", "sound", "--where", "count(*.rounds >= 2) == 3"), "turn"),
                   count_at(found, "turn"));
  EXPECT(0, TURNBACK("find", "sound", "--where", "*.mood == fine.thanks"));
  EXPECT(0, TURNBACK("find", "sound", "--where", "purse1.coins != purse2.coins or nobody.coins == 1"));
  EXPECT(1, TURNBACK("find", "sound", "--where", "*.pockets[*].holds > *.pockets[*].room"));
  EXPECT_ERROR(2, "no actor has shown a field *.cions", TURNBACK("find", "sound", "--where", "sum(*.cions) > 0"));
}

static void eventually_is_judged_once_the_faults_have_stopped_and_all_get_their_turn(void **state) {
  record_purses("sound");
  EXPECT(0, TURNBACK("explore", "sound", "--runs", "100", "--max-turns", "20", "--eventually", "*.rounds == 6"));
  assert_contains(EXPECT(1, TURNBACK("explore", "sound", "--eventually", "*.rounds == 7")).out, "never comes true");
  record_purses("stuck");
  EXPECT(0, TURNBACK("explore", "stuck", "--strategy", "follow", "--runs", "4", "--eventually", "min(*.rounds) == 6"));
  EXPECT(1, TURNBACK("explore", "stuck", "--strategy", "follow", "--faults", "custom", "--max-turns", "100",
                     "--eventually", "min(*.rounds) == 6", "-o", "bug"));
  assert_in_order(EXPECT(0, TURNBACK("diff", "stuck", "bug")).out, "it goes deaf",
                  "never comes true: min(*.rounds) is ");
}

static void record_errands(const char *kind) {
  EXPECT(0, TURNBACK("record", "-o", kind, "--workers", "1", "--no-snapshots", SUBJECT, "errands", kind));
}

static void eventually_goes_by_the_last_state_of_an_actor_that_has_stopped(void **state) {
  record_errands("sound");
  for (const char *const *holds =
           ARGV("runner0.done and runner1.done", "runner*.done", "count(*.done) == 2 and count(runner*) == 0");
       *holds; holds++)
    EXPECT(0, TURNBACK("explore", "sound", "--runs", "100", "--faults", "disk", "--eventually", *holds));
  record_errands("quitter");
  assert_contains(EXPECT(1, TURNBACK("explore", "quitter", "--eventually", "runner*.done", "-o", "bug")).out,
                  "never comes true");
  assert_contains(text_at(TURNBACK_JSON("info", "bug"), "branch.failure"), "runner0.done is false");
}

static void a_service_that_ticks_until_it_is_told_to_end_can_be_judged(void **state) {
  struct job job =
      START_TURNBACK("record", "-o", "rec", "--workers", "1", "--no-snapshots", SUBJECT, "errands", "ticking");
  kill((pid_t)strtol(await_file("idle"), NULL, 10), SIGTERM);
  EXPECT(0, finish(job));
  EXPECT(0, TURNBACK("explore", "rec", "--strategy", "random", "--runs", "100", "--eventually", "runner*.done"));
  EXPECT(1, TURNBACK("explore", "rec", "--always", "count(runner*) != 1", "-o", "bug"));
  EXPECT(0, TURNBACK("replay", "bug", "--program", SUBJECT, "--then-free", "--always", "count(runner*) <= 2"));
}

static void a_function_of_the_program_that_hangs_or_crashes_is_named(void **state) {
  record_errands("spinning");
  assert_contains(EXPECT(1, TURNBACK("explore", "spinning", "--turn-timeout", "100ms")).out,
                  "tb_check_system never returns");
  record_errands("crashing");
  assert_contains(EXPECT(1, TURNBACK("explore", "crashing")).out, "tb_check_system crashes");
}

static void a_function_of_the_program_sees_every_state(void **state) {
  record_purses("checked");
  EXPECT(0, TURNBACK("explore", "checked", "--runs", "100"));
  assert_contains(EXPECT(1, TURNBACK("explore", "checked", "--faults", "custom")).out, "a coin is missing");
}

static void a_condition_that_could_not_fail_is_not_passed_in_silence(void **state) {
  record_purses("sound");
  EXPECT_ERROR(2, "no actor has shown a field *.balance", always("sum(*.balance) == 0"));
  EXPECT_ERROR(2, "no actor has shown a field *.done", TURNBACK("explore", "sound", "--eventually", "*.done"));
  assert_contains(EXPECT(0, always("*.coins == 0 when *.rounds > 9")).err, "--always was never judged");
  for (const char *const *typo =
           ARGV("*.coins < purse1.cions", "not (*.coins > purse1.cions)", "*.coins != purse1.cions");
       *typo; typo++)
    EXPECT_ERROR(2, "no actor has shown a field purse1.cions", always(*typo));
  assert_contains(EXPECT(0, always("sum(*.mood) == 0")).err, "--always was never judged");
  assert_contains(EXPECT(0, always("count(prse*) <= 1")).err, "no actor has had a name like prse*");
  for (const char *const *bad =
           ARGV("", "sum(*.coins)", "sum(*.coins == 1", "*.coins >", "*.coins =< 1", "avg(*.coins) > 1",
                "*.coins > 1 and", "1 and 2", "(*.coins > 1) + 1 > 0", "*.coins > 1 purse", "*.coins > 1x",
                "((((((((((((((((((((((((((((((((((quiet))))))))))))))))))))))))))))))))))");
       *bad; bad++)
    EXPECT_ERROR(2, "cannot read '", always(*bad));
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(money_in_a_message_is_not_counted_so_the_total_is_for_when_it_is_quiet),
                                     TEST(a_run_may_start_where_the_actors_exist),
                                     TEST(a_field_with_a_star_must_hold_for_every_actor),
                                     TEST(find_takes_the_same_language),
                                     TEST(eventually_is_judged_once_the_faults_have_stopped_and_all_get_their_turn),
                                     TEST(eventually_goes_by_the_last_state_of_an_actor_that_has_stopped),
                                     TEST(a_service_that_ticks_until_it_is_told_to_end_can_be_judged),
                                     TEST(a_function_of_the_program_that_hangs_or_crashes_is_named),
                                     TEST(a_function_of_the_program_sees_every_state),
                                     TEST(a_condition_that_could_not_fail_is_not_passed_in_silence)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
