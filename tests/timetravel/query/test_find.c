/* `find`: conditions, epochs side by side, and hooks that misbehave. */
#include "tests/support/mystery.h"

#include "timetravel/query/condition.h"

#include <signal.h>

static uint64_t found(const char *option, const char *what) {
  return count_at(TURNBACK_JSON("find", "rec", option, what), "turn");
}

static void the_first_turn_is_found_though_it_holds_for_only_one(void **state) {
  json_t *info = record_mystery("");
  uint64_t overdraft = turn_of("new:2");
  assert_in_range(overdraft, snapshot_turn(info, 0), snapshot_turn(info, 1) - 1);
  json_t *view = TURNBACK_JSON("find", "rec", "--where", "*.balance < 0");
  assert_json_equal(json_array_get(at(view, "changes"), 0),
                    parse("{\"field\": \"new.balance\", \"before\": 42, \"after\": -8}"));
  json_object_del(view, "changes");
  assert_json_equal(view, TURNBACK_JSON("goto", "rec", number(overdraft)));
  assert_int_equal(count_at(TURNBACK_JSON("find", "rec", "--failed-check"), "turn"), overdraft);
  assert_int_equal(count_at(TURNBACK_JSON("find", "rec", "--failed-check", "--from-start"), "turn"), overdraft);
  assert_int_equal(found("--changed", "*.balance"), turn_of("new:3"));
  assert_int_equal(found("--changed", "old.balance"), turn_of("old:1"));
  assert_int_equal(found("--changed", "new"), turn_of("new:4"));

  struct result late = EXPECT(0, TURNBACK("find", "rec", "--where", "old.balance == 7", "--from", "new:1", "--json"));
  assert_int_equal(count_at(parse(late.out), "turn"), turn_of("new:1"));
  assert_contains(late.err, "that is so already");
  struct result none = EXPECT(1, TURNBACK("find", "rec", "--failed-check", "--to", "new:2", "--json"));
  assert_string_equal(none.out, "null\n");
  assert_contains(none.err, "found nothing");
  EXPECT_ERROR(1, "no turns to search", TURNBACK("find", "rec", "--failed-check", "--to", "first"));
}

static void conditions_reach_every_kind_of_value(void **state) {
  record_mystery("plain");
  const char *const cases[][2] = {
      {"new.balance<=-8", "new:2"},          {" n*w.balance > 41.5 ", "new:1"},
      {"*.balance >= 7", "old:1"},           {"*.balance != 0", "old:1"},
      {"*.balance = +42", "new:1"},          {"*.mood == 'very low'", "new:2"},
      {"\"new\".\"mood\" != fine", "new:2"}, {"*.mood > g", "new:2"},
      {"*.owes == TRUE", "new:4"},           {"new.drawers[1].coins == 3", "new:3"},
      {"new.drawers.*.coins > 1", "new:2"},  {"old.drawers[0].coins == 2.5e-1", "narrator:1"},
      {"2.count == 1_0", "rogue:10"},        {"rogue#2.* >= 11", "rogue:11"}};
  for (size_t i = 0; i < COUNT(cases); i++)
    assert_int_equal(found("--where", cases[i][0]), turn_of(cases[i][1]));
  assert_int_equal(found("--changed", "new.drawers"), turn_of("new:3"));
  EXPECT(1, TURNBACK("find", "rec", "--where", "*.balance == null"));
  EXPECT(1, TURNBACK("find", "rec", "--where", "*.balance > 18446744073709551615"));
  EXPECT(1, TURNBACK("find", "rec", "--where", "*.drawers > 0"));
}

static void what_is_no_condition_is_refused(void **state) {
  struct condition condition;
  for (const char *const *form =
           ARGV("", ".", "a.", "a..b", "a < 1", "a.b <", "a.b << 1", "a.b =< 1", "a.b[1", "a.b]", "a.b < 1x",
                "a.b < 1,5", "a.b == 'x", "a.b < 1 & a.c > 2", "a.b < 1 &&", "a.b == two words", text("a.%02000d", 1));
       *form; form++)
    assert_int_equal(parse_condition(&(struct recording){0}, *form, &condition), STATUS_USAGE);
  record_mystery("plain");
  EXPECT_ERROR(2, "there is no actor 'nwe'; the nearest: new", TURNBACK("find", "rec", "--where", "nwe.balance < 0"));
  EXPECT_ERROR(2, "there is no field 'balanse'; the nearest: balance",
               TURNBACK("find", "rec", "--changed", "*.balanse"));
  EXPECT_ERROR(2, "shows no fields", TURNBACK("find", "rec", "--changed", "narrator.chapter"));
  EXPECT_ERROR(2, "compares nothing", TURNBACK("find", "rec", "--where", "new.balance"));
  EXPECT_ERROR(2, "needs one of", TURNBACK("find", "rec"));
}

static void a_hook_that_fails_is_passed_over_and_named(void **state) {
  const char *const cases[][2] = {{"crash", "crashed"}, {"exit", "called exit"}, {"loop", "never returned"}};
  for (size_t i = 0; i < COUNT(cases); i++) {
    record_mystery(cases[i][0]);
    struct result search = EXPECT(0, TURNBACK("find", "rec", "--where", "*.count > 5", "--json"));
    assert_int_equal(count_at(parse(search.out), "turn"), turn_of("rogue:6"));
    assert_null(strstr(search.err, "a fork of its own"));
    assert_contains(search.err, text("rogue's `inspect` %s", cases[i][1]));
    assert_in_order(EXPECT(0, DEBUG("state\nnext rogue\nstate rogue\n", "rec", "rogue:4")).out, "balance: 7",
                    text("! rogue's `inspect` %s", cases[i][1]), "count: 4");
    if (strcmp(cases[i][0], "loop") != 0)
      assert_in_order(EXPECT(0, DEBUG("next\ndiff\nstate *.count\nnext rogue\nnext\ndiff\n", "rec", "rogue:3")).out,
                      "is not known: rogue's `inspect`", "! rogue's `inspect`", "is not known: rogue's `inspect`");
    assert_int_equal(leave_scratch(NULL) || enter_scratch(NULL), 0);
  }
}

static void a_hook_that_writes_changes_neither_the_search_nor_the_replay(void **state) {
  for (const char *const *kind = ARGV("write", "write-deep"); *kind; kind++) {
    record_mystery(*kind);
    struct result search = EXPECT(0, TURNBACK("find", "rec", "--where", "rogue.count == 7", "--json"));
    assert_int_equal(count_at(parse(search.out), "actor.turn"), 7);
    assert_int_equal(count_of(search.err, "a fork of its own"), strcmp(*kind, "write-deep") == 0);
    assert_in_order(EXPECT(0, DEBUG("state rogue\nnext rogue\nstate rogue\n", "rec", "rogue:4")).out, "count: 3\n",
                    "count: 4\n");
    assert_int_equal(leave_scratch(NULL) || enter_scratch(NULL), 0);
  }
}

static void a_check_that_ended_the_run_is_found(void **state) {
  EXPECT(128 + SIGABRT, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "crash", "check", "0", "write"));
  assert_int_equal(count_at(TURNBACK_JSON("find", "rec", "--failed-check"), "turn"), turn_of("crash"));
  assert_int_equal(found("--where", "victim.count >= 300"), turn_of("crash"));
  EXPECT(1, TURNBACK("find", "rec", "--where", "victim.count > 300"));
  assert_contains(EXPECT(0, DEBUG("diff\n", "rec", "end")).out, "is not known: the turn never ended");
}

static void the_overdraft_is_found_a_million_turns_before_the_crash_and_why_names_its_transfer(void **state) {
  EXPECT(128 + SIGABRT, TURNBACK("record", "-o", "rec", "--snapshot-every", "100ms", BANK, "--bug"));
  json_t *view = TURNBACK_JSON("find", "rec", "--where", "*.balance < 0");
  uint64_t turn = count_at(view, "turn");
  const char *balance = text("state.%s.balance", text_at(view, "actor.name"));
  assert_true(turn + 1000000 <= turn_of("crash"));
  assert_string_equal(text_at(view, "message"), "withdraw");
  assert_true(json_integer_value(at(view, balance)) >= 0);
  assert_true(json_integer_value(at(TURNBACK_JSON("goto", "rec", number(turn + 1)), balance)) < 0);
  json_t *transfer = json_array_get(at(TURNBACK_JSON("why", "rec", number(turn), "--limit", "2"), "chain"), 1);
  assert_string_equal(text_at(transfer, "message"), "checked");
  assert_int_equal(count_at(transfer, "actor.id"), count_at(view, "sender"));
  assert_string_equal(text("account%s", number(count_at(transfer, "args.from"))), text_at(view, "actor.name"));
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(the_first_turn_is_found_though_it_holds_for_only_one),
      TEST(conditions_reach_every_kind_of_value),
      TEST(what_is_no_condition_is_refused),
      TEST(a_hook_that_fails_is_passed_over_and_named),
      TEST(a_hook_that_writes_changes_neither_the_search_nor_the_replay),
      TEST(a_check_that_ended_the_run_is_found),
      TEST(the_overdraft_is_found_a_million_turns_before_the_crash_and_why_names_its_transfer),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
