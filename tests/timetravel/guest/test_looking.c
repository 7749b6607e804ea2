/* The commands that look at a recording, on a program that does not call tb_run. */
#include "tests/support/guests.h"

#include <signal.h>

/* The keeper's first turn takes no order, so it takes the Nth in its turn N + 1. */
static json_t *record_shop(void) {
  EXPECT(0, RECORD_GUEST("shopping"));
  return TURNBACK_JSON("info", "rec");
}

static void goto_shows_each_threads_stack(void **state) {
  record_shop();
  assert_in_order(EXPECT(0, TURNBACK("goto", "rec", "keeper:100")).out, "keeper:100 <- clock_nanosleep: done",
                  "guest (#1) in futex(", "main at ", "> keeper (#2) in clock_nanosleep(", "keep_shop at ", "exact.c:");
  json_t *threads = at(TURNBACK_JSON("goto", "rec", "keeper:100"), "threads");
  assert_int_equal(json_array_size(threads), 2);
  assert_string_equal(text_at(json_array_get(threads, 1), "name"), "keeper");
  assert_contains(dump(at(json_array_get(threads, 1), "stack")), "keep_shop");
}

static void log_names_what_woke_a_thread_and_shows_calls_with_their_data(void **state) {
  EXPECT(0, RECORD_GUEST("misordering"));
  assert_in_order(EXPECT(0, TURNBACK("log", "rec")).out, "<- epoll_wait: fd ", " readable\n", "read(", "\"OPEN\"",
                  "\"USE!\"");
  assert_null(strstr(EXPECT(0, TURNBACK("log", "rec", "--no-calls")).out, "OPEN"));
  EXPECT(0, RUN("rm", "-r", "rec"));
  EXPECT(0, RECORD_GUEST("signals"));
  assert_contains(EXPECT(0, TURNBACK("log", "rec")).out, text("<- signal %d", SIGALRM));
}

static void assert_found(const char *option, const char *what, const char *turn, const char *change) {
  assert_in_order(EXPECT(0, TURNBACK("find", "rec", option, what)).out, text(" %s <- ", turn), change);
}

static void find_takes_global_variables(void **state) {
  record_shop();
  assert_found("--changed", "shop.name", "keeper:101", "shop.name: \"old\" -> \"new\"");
  assert_found("--changed", "shop", "keeper:301", "shop.orders: 299 -> 300");
  assert_found("--where", "shop.orders > 41", "keeper:43", "shop.orders: 41 -> 42");
  assert_found("--where", "shop.level == 3", "keeper:121", "shop.level: 2 -> 3");
  assert_found("--where", "shop.shelf->weights[1][2] > 2 and shop.name == \"new\"", "keeper:151", "-> 2.5");
  EXPECT(1, TURNBACK("find", "rec", "--changed", "shop.is_open"));
  EXPECT_ERROR(2, "no member 'nmae'; the nearest: name", TURNBACK("find", "rec", "--changed", "shop.nmae"));
  EXPECT_ERROR(2, "no global variable 'shpo'; the nearest: shop", TURNBACK("find", "rec", "--where", "shpo > 1"));
}

static void the_prompt_steps_and_watches(void **state) {
  record_shop();
  assert_in_order(EXPECT(0, DEBUG("goto last\nwatch shop.name\nreverse-continue\nstate shop.orders\nprev\n"
                                  "state keeper\n",
                                  "rec"))
                      .out,
                  "keeper:101 <- ", "\"old\" -> \"new\"", "shop.orders = 99", "keeper:100 <- ", "keep_shop");
}

static const char *gdb(const char *recording, const char *turn, const char *script) {
  write_text("commands", script);
  return EXPECT(0, TURNBACK("goto", recording, turn, "--gdb", "--", "-nx", "-batch", "-x", "commands")).out;
}

static void gdb_goes_back_across_snapshots_and_threads_from_a_packed_file(void **state) {
  record_shop();
  uint64_t turn = turn_of("keeper:101");
  EXPECT(0, TURNBACK("pack", "rec", "-o", "packed"));
  EXPECT(0, RUN("rm", "-r", "rec"));
  assert_in_order(gdb("packed", "last",
                      "watch shop.name[0]\nreverse-continue\nbacktrace\nprint shop.orders\nprint $turn()\n"
                      "delete\nbreak calloc\ncontinue\nprint shop.orders\n"),
                  "Old value = 110 'n'", "New value = 111 'o'", "rename_shop", "keep_shop", "$1 = 100",
                  text("$2 = %s\n", number(turn)), "$3 = 150");
}

static void assert_crash(struct result live, const char *signal_name, const char *function) {
  assert_contains(live.err, "goto rec crash");
  assert_in_order(EXPECT(0, TURNBACK("goto", "rec", "crash")).out, "the turn crashes in:", function);
  assert_in_order(gdb("rec", "crash", "continue\nbacktrace\n"), signal_name, function);
  assert_guest_is_exact();
}

static void a_fault_is_the_crash(void **name) {
  assert_crash(EXPECT(128 + SIGSEGV, RECORD_GUEST(*name)), "SIGSEGV", "break_down");
  assert_int_equal(turn_of("crash"), turn_of("breaker:2"));
}

static void a_fault_is_the_crash_though_its_handler_exits(void **state) {
  struct result live =
      RUN("env", "EXIT_IN_HANDLER=1", built("cli/turnback"), "record", "-o", "rec", GUEST, "crashing-with-a-handler");
  assert_crash(EXPECT(70, live), "SIGSEGV", "break_down");
}

static void a_fault_is_the_crash_though_the_program_dies_in_its_handler(void **state) {
  struct result live =
      RUN("env", "KILL_IN_HANDLER=1", built("cli/turnback"), "record", "-o", "rec", GUEST, "crashing-with-a-handler");
  assert_crash(EXPECT(128 + SIGKILL, live), "SIGSEGV", "break_down");
  assert_int_equal(turn_of("crash"), turn_of("breaker:2"));
}

static void an_abort_is_the_crash(void **state) {
  assert_crash(EXPECT(128 + SIGABRT, RECORD_GUEST("aborting")), "SIGABRT", "aborting");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(goto_shows_each_threads_stack),
      TEST(log_names_what_woke_a_thread_and_shows_calls_with_their_data),
      TEST(find_takes_global_variables),
      TEST(the_prompt_steps_and_watches),
      TEST(gdb_goes_back_across_snapshots_and_threads_from_a_packed_file),
      HABIT_TEST(a_fault_is_the_crash, "crashing"),
      HABIT_TEST(a_fault_is_the_crash, "crashing-with-a-handler"),
      TEST(a_fault_is_the_crash_though_its_handler_exits),
      TEST(a_fault_is_the_crash_though_the_program_dies_in_its_handler),
      TEST(an_abort_is_the_crash),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
