/* Plain C, with no wrapper, replays exactly. */
#include "tests/support/habits.h"

#include <unistd.h>

static void a_new_process_replays_it_too(void **name) {
  struct result live = record_habit(*name);
  unlink("settings");
  unlink("plugin.so");
  assert_int_equal(unlink("rec/snapshots/00000000000000000001.json"), 0);
  struct result replay = EXPECT(0, TURNBACK("replay", "rec"));
  assert_contains(replay.err, "starting the program anew");
  assert_string_equal(replay.out, live.out);
}

static void a_replay_writes_no_file(void **state) {
  assert_exact(record_habit("append"));
  assert_false(exists("notes.txt"));
}

static void a_loaded_library_is_packed_with_the_recording(void **state) {
  struct result live = record_habit("plugin");
  EXPECT(0, TURNBACK("pack", "rec", "-o", "packed.tar.zst"));
  EXPECT(0, RUN("rm", "-r", "rec", "plugin.so"));
  assert_string_equal(EXPECT(0, TURNBACK("replay", "packed.tar.zst")).out, live.out);
}

static void log_lists_a_turns_calls(void **state) {
  record_habit("folder");
  const char *lines = EXPECT(0, TURNBACK("log", "rec", "--actor", "walker", "--calls")).out;
  assert_int_equal(count_of(lines, "access(\"absent\", F_OK) = -1 ENOENT"), 4 * 60);
  const json_t *turn =
      json_array_get(parse_lines(EXPECT(0, TURNBACK("log", "rec", "--actor", "walker", "--calls", "--json")).out), 0);
  assert_contains(dump(at(turn, "calls")), "openat(AT_FDCWD, \\\"/proc/self/task\\\", O_RDONLY|");
}

static void constants_are_listed_by_name(void **state) {
  assert_exact(record_habit("interfaces"));
  const char *lines = EXPECT(0, TURNBACK("log", "rec", "--calls")).out;
  assert_contains(lines, "socket(AF_INET, SOCK_DGRAM|SOCK_CLOEXEC, 0) = ");
  assert_contains(lines, ", SIOCGIFCONF, 0x");
}

static void the_end_of_each_short_free_run_is_noticed(void **name) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", HABITS, *name));
  json_t *tally = TURNBACK_JSON("explore", "rec", "--from", "100", "--max-turns", "5", "--runs", "300", "--jobs", "1",
                                "--strategy", "random");
  assert_int_equal(count_at(tally, "runs"), 300);
  assert_int_equal(count_at(tally, "failures"), 0);
}

static void free_runs_to_the_end_of_main_pass(void **name) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", HABITS, *name, "3"));
  json_t *tally = TURNBACK_JSON("explore", "rec", "--runs", "20", "--strategy", "random");
  assert_int_equal(count_at(tally, "left_recording") + count_at(tally, "bounded") + count_at(tally, "failures"), 0);
}

/* The first segment is damaged, so nothing that starts there would do. */
static void an_actors_turn_is_found_from_the_nearest_snapshot(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--snapshot-every=100ms", HABITS, "clocks", "400"));
  json_t *view = TURNBACK_JSON("goto", "rec", "leader:3");
  flip_byte("rec/trace/00000000000000000001.segment", 40);
  EXPECT(4, TURNBACK("goto", "rec", "leader:3", "--from-start"));
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", "leader:3"), "turn"), count_at(view, "turn"));
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", "1:3"), "turn"), count_at(view, "turn"));
}

static void mask_a_feature(void) {
  setenv("GLIBC_TUNABLES", "glibc.cpu.hwcaps=-SSE4_2", 1);
}

static void a_new_process_on_another_kind_of_processor_says_so(void **state) {
  EXPECT(0, finish(start(mask_a_feature, ARGV(built("cli/turnback"), "record", "-o", "rec", "--no-snapshots", HELLO))));
  assert_contains(EXPECT(0, TURNBACK("replay", "rec")).err, "differ in SSE4_2");
}

#define EXACT(name) HABIT_TEST(replays_exactly, name)

int main(void) {
  const struct CMUnitTest tests[] = {
      EXACT("clocks"),
      EXACT("ftime"),
      EXACT("randomness"),
      EXACT("read-file"),
      EXACT("pipe"),
      EXACT("mutex"),
      EXACT("rwlock"),
      EXACT("local-time"),
      EXACT("thread-local"),
      EXACT("private-map"),
      EXACT("addresses"),
      EXACT("settings"),
      EXACT("log-file"),
      EXACT("every-address"),
      EXACT("growing-map"),
      EXACT("plugin"),
      EXACT("names"),
      EXACT("locale"),
      EXACT("popen"),
      EXACT("daemon"),
      EXACT("supervisor"),
      EXACT("fork-handler"),
      EXACT("garbage"),
      EXACT("queue"),
      EXACT("longjmp"),
      EXACT("handled-fault"),
      EXACT("coroutine"),
      EXACT("rounding"),
      EXACT("signal-mask"),
      EXACT("cancel"),
      EXACT("thread-destructor"),
      HABIT_TEST(a_new_process_replays_it_too, "thread-destructor"),
      HABIT_TEST(free_runs_to_the_end_of_main_pass, "thread-destructor"),
      HABIT_TEST(a_new_process_replays_it_too, "environment"),
      HABIT_TEST(a_new_process_replays_it_too, "longjmp"),
      HABIT_TEST(a_new_process_replays_it_too, "cancel"),
      HABIT_TEST(a_new_process_replays_it_too, "settings"),
      HABIT_TEST(a_new_process_replays_it_too, "addresses"),
      HABIT_TEST(a_new_process_replays_it_too, "plugin"),
      HABIT_TEST(a_new_process_replays_it_too, "daemon"),
      HABIT_TEST(the_end_of_each_short_free_run_is_noticed, "clocks"),
      HABIT_TEST(the_end_of_each_short_free_run_is_noticed, "blocked-signals"),
      TEST(a_replay_writes_no_file),
      TEST(a_loaded_library_is_packed_with_the_recording),
      TEST(log_lists_a_turns_calls),
      TEST(constants_are_listed_by_name),
      TEST(an_actors_turn_is_found_from_the_nearest_snapshot),
      TEST(a_new_process_on_another_kind_of_processor_says_so),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
