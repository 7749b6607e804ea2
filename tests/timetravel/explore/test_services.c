/* Exploring from a snapshot in the middle of a real run. */
#include "tests/support/mystery.h"
#include "tests/support/network.h"

#include <sys/socket.h>

/* A run of `bank --bug` may well overdraw by itself, so this takes the first that does not. */
static json_t *record_lucky_bank(void) {
  for (int tries = 0; tries < 50; tries++) {
    EXPECT(0, RUN("rm", "-rf", "rec"));
    struct result live = TURNBACK("record", "-o", "rec", "--workers", "1", "--snapshot-every", "20ms", "--keep", "1ms",
                                  BANK, "--bug", "--seconds", "0.5");
    json_t *info = TURNBACK_JSON("info", "rec");
    if (live.code == 0 && count_at(info, "first_turn") > 1)
      return info;
  }
  fail_msg("no run passed");
  return NULL;
}

static void the_overdraft_is_found_from_a_passing_run_whose_start_is_gone(void **state) {
  json_t *info = record_lucky_bank();
  json_t *found = parse(EXPECT(1, TURNBACK("explore", "rec", "-o", "bug", "--json")).out);
  printf("%s\n", dump(found));
  assert_int_equal(count_at(found, "from"), count_at(info, "first_turn"));
  json_t *overdraft = TURNBACK_JSON("find", "bug", "--where", "*.balance < 0");
  assert_string_equal(text_at(overdraft, "message"), "withdraw");
  assert_int_equal(count_at(overdraft, "restored_from"), count_at(info, "first_turn"));
  assert_in_order(EXPECT(0, TURNBACK("diff", "rec", "bug")).out, "withdraw(amount: ", "the balance is below zero");
  EXPECT(0, TURNBACK("pack", "bug", "-o", "packed"));
  assert_contains(EXPECT(0, TURNBACK("replay", "packed")).err, "the balance is below zero");

  EXPECT_ERROR(2, "discarded", TURNBACK("explore", "rec", "--from", "1"));
  EXPECT_ERROR(2, "discarded", TURNBACK("replay", "bug", "--program", BANK, "--then-free"));
}

static struct server start_airline(const char *option) {
  return start_server("127.0.0.1:", ARGV(built("cli/turnback"), "record", "-o", "rec", "--snapshot-every", "1h",
                                         ACMEAIR, "--port", "0", "--db", "a.db", option));
}

/* Takes a snapshot under 16 connections, and returns its turn. The database is then gone. */
static uint64_t record_under_load(struct server airline, const char *requests, const char *airports, const char *rate) {
  struct job load =
      start(NULL, ARGV(built("examples/acmeair/acmeair-load"), "--port", number(airline.port), "--connections", "16",
                       "--requests", requests, "--airports", airports, "--rate", rate));
  await_recording("rec", 2000, 0);
  uint64_t turn = take_snapshot();
  EXPECT(0, finish(load));
  stop_server(airline);
  assert_int_equal(remove("a.db"), 0);
  return turn;
}

static void requests_in_flight_are_reordered_with_no_socket_and_no_database(void **state) {
  struct server airline = start_airline(NULL);
  const char *turn = number(record_under_load(airline, "20000", "15", "1e9"));
  AUTO_CLOSE int holder = hold_port(&airline.port);
  json_t *tally =
      TURNBACK_JSON("explore", "rec", "--from", turn, "--runs", QUICK_OR_FULL("64", "1000"), "--max-turns", "2000");
  printf("%s\n", dump(tally));
  assert_true(count_at(tally, "left_recording") <= count_at(tally, "runs") / 20);

  EXPECT(0,
         TURNBACK("replay", "rec", "--from", turn, "--to", turn, "--then-free", "--max-turns", "2000", "-o", "branch"));
  assert_true(json_array_size(at(TURNBACK_JSON("diff", "rec", "branch"), "reorderings")) > 0);
  tally = TURNBACK_JSON("explore", "rec", "--from", turn, "--runs", "32", "--max-turns", "2000", "--faults", "disk");
  assert_true(count_at(tally, "faults") > 0);
  assert_false(exists("a.db"));
  assert_int_equal(accept(holder, NULL, NULL), -1);
}

/* At a low rate, two bookings seldom overlap. This takes the first recording in which none have on one flight. */
static uint64_t record_lucky_airline(void) {
  for (int tries = 0; tries < 10; tries++) {
    EXPECT(0, RUN("rm", "-rf", "rec"));
    uint64_t turn = record_under_load(start_airline("--seat-race"), "1200", "3", "400");
    if (TURNBACK("find", "rec", "--failed-check").code == 1)
      return turn;
  }
  fail_msg("no run passed");
  return 0;
}

static void a_booking_race_that_the_recording_missed_is_found_from_a_snapshot(void **state) {
  uint64_t turn = record_lucky_airline();
  json_t *found = parse(
      EXPECT(1, TURNBACK("explore", "rec", "--from", number(turn), "--max-turns", "2000", "-o", "bug", "--json")).out);
  const char *story = EXPECT(0, TURNBACK("diff", "rec", "bug")).out;
  printf("%s\n%s", dump(found), story);
  assert_contains(story, "two bookings were given one seat");
  assert_int_equal(count_at(TURNBACK_JSON("goto", "bug", "crash"), "restored_from"), turn);
  assert_contains(EXPECT(0, RUN("sh", "-c", "echo where | \"$0\" debug bug", built("cli/turnback"))).out,
                  "seat_taken(");
  assert_contains(
      EXPECT(0, RUN("sh", "-c", "echo backtrace | \"$0\" goto bug crash --gdb 2>&1", built("cli/turnback"))).out,
      "on_seat_taken");
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(the_overdraft_is_found_from_a_passing_run_whose_start_is_gone),
                                     TEST(requests_in_flight_are_reordered_with_no_socket_and_no_database),
                                     TEST(a_booking_race_that_the_recording_missed_is_found_from_a_snapshot)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
