/* Programs that do not call tb_run replay exactly. */
#include "tests/support/guests.h"

#include <signal.h>
#include <unistd.h>

static void assert_replays_output(struct result live) {
  assert_guest_is_exact();
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out, live.out);
}

static void replays(void **name) {
  struct result live = EXPECT(0, record_guest_past_snapshot(*name, "0.8"));
  assert_contains(live.out, "done\n");
  assert_true(snapshot_count(TURNBACK_JSON("info", "rec")) > 0);
  assert_replays_output(live);
}

static void a_tool_of_the_system_replays(void **state) {
  write_text("words", "pear\napple\nquince\n");
  struct result live = EXPECT(0, TURNBACK("record", "-o", "rec", "sort", "--random-sort", "words"));
  assert_int_equal(count_of(live.out, "\n"), 3);
  assert_replays_output(live);
}

static void a_random_device_of_cpp_replays(void **state) {
  write_text("dice.cpp",
             "#include <cstdio>\n#include <random>\nint main() { std::printf(\"%u\", std::random_device()()); }\n");
  EXPECT(0, RUN("c++", "dice.cpp", "-o", "dice"));
  assert_replays_output(EXPECT(0, TURNBACK("record", "-o", "rec", "./dice")));
}

static void a_replay_changes_no_file(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "touch", "made"));
  assert_int_equal(unlink("made"), 0);
  EXPECT(0, TURNBACK("replay", "rec"));
  assert_false(exists("made"));
}

static void the_program_and_its_children_see_their_own_environment(void **state) {
  const char *script = "import os; print(sorted(os.environ.items()), flush=True); os.system('env')";
  const char *said = EXPECT(0, TURNBACK("record", "-o", "rec", "/usr/bin/python3", "-c", script)).out;
  assert_string_equal(said, EXPECT(0, RUN("/usr/bin/python3", "-c", script)).out);
}

static void an_idle_program_takes_a_snapshot_when_asked_and_sleeps_on(void **state) {
  struct job job = START_TURNBACK("record", "-o", "rec", GUEST, "idling");
  await_words(job, "idle");
  uint64_t turn = take_snapshot();
  struct result live = EXPECT(0, finish(job));
  assert_int_equal(snapshot_turn(TURNBACK_JSON("info", "rec"), 0), turn);
  assert_replays_output(live);
}

static void a_request_for_a_snapshot_cuts_no_read_short(void **state) {
  struct job job = START_TURNBACK("record", "-o", "rec", GUEST, "waiting-for-all");
  await_words(job, "idle");
  TURNBACK("snapshot", "rec");
  assert_replays_output(EXPECT(0, finish(job)));
}

static void a_signal_to_the_recorder_ends_it_as_it_would_have(void **state) {
  struct job job = START_GUEST("threads", "60");
  await_recording("rec", 100, 1);
  kill(job.pid, SIGTERM);
  assert_contains(EXPECT(128 + SIGTERM, finish(job)).err, "SIGTERM");
  assert_guest_is_exact();
}

static void a_kill_leaves_what_came_before(void **state) {
  descendants();
  struct job job = START_GUEST("descriptors", "60");
  uint64_t turn = count_at(await_recording("rec", 100, 1), "last_turn");
  kill(await_child(job.pid, "guest", 0), SIGKILL);
  assert_contains(EXPECT(128 + SIGKILL, finish(job)).err, "SIGKILL");
  assert_true(count_at(assert_guest_is_exact(), "last_turn") >= turn);
}

/* ---- Wrappers ---- */

static const char *const wrappers[] = {
    "#!/bin/sh\ncat /dev/null\nexec env A=1 nice \"$@\"\n",
    ("#!/usr/bin/python3\nimport os, socket, sys\nlistener = socket.create_server(('127.0.0.1', 0))\n"
     "asker = socket.socket(type=socket.SOCK_DGRAM)\nasker.bind(('127.0.0.1', 0))\n"
     "asker.sendto(b'?', asker.getsockname())\nasker.recv(1)\nos.execv(sys.argv[1], sys.argv[1:])\n")};

static void the_program_that_a_wrapper_goes_on_to_is_recorded(void **state) {
  for (size_t i = 0; i < COUNT(wrappers); i++) {
    write_text("wrapper", wrappers[i]);
    assert_replays_output(EXPECT(0, TURNBACK("record", "-o", "rec", "./wrapper", GUEST, "threads")));
    assert_contains(EXPECT(0, TURNBACK("log", "rec", "--to", "1")).out, "guest:1 <- ");
    EXPECT(0, RUN("rm", "-r", "rec"));
  }
}

static void so_is_one_that_is_linked_with_turnback(void **options) {
  for (size_t i = 0; i < COUNT(wrappers); i++) {
    write_text("wrapper", wrappers[i]);
    EXPECT(0, TURNBACK("record", "-o", "rec", *options, "./wrapper", HELLO));
    assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out, "Hello, world!\n");
    assert_int_equal(count_at(TURNBACK_JSON("info", "rec"), "last_turn"), 3);
    EXPECT(0, RUN("rm", "-r", "rec"));
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      HABIT_TEST(replays, "threads"),
      HABIT_TEST(replays, "cancelling"),
      HABIT_TEST(replays, "polling-under-locks"),
      HABIT_TEST(replays, "changing-user"),
      HABIT_TEST(replays, "signals"),
      HABIT_TEST(replays, "surviving-faults"),
      HABIT_TEST(replays, "descriptors"),
      HABIT_TEST(replays, "children"),
      HABIT_TEST(replays, "libraries"),
      HABIT_TEST(replays, "memory"),
      HABIT_TEST(replays, "reserving-terabytes"),
      HABIT_TEST(replays, "asking-of-the-machine"),
      HABIT_TEST(replays, "keeping-from-forks"),
      HABIT_TEST(replays, "coroutines"),
      HABIT_TEST(replays, "filling-its-stack"),
      HABIT_TEST(replays, "handling-on-another-stack"),
      HABIT_TEST(replays, "sending-itself-faults"),
      HABIT_TEST(replays, "timing-out"),
      HABIT_TEST(replays, "inheriting-priority"),
      HABIT_TEST(replays, "abandoning-a-lock"),
      HABIT_TEST(replays, "mapping-a-file-of-its-own"),
      TEST(a_random_device_of_cpp_replays),
      TEST(a_request_for_a_snapshot_cuts_no_read_short),
      TEST(a_tool_of_the_system_replays),
      TEST(a_replay_changes_no_file),
      TEST(the_program_and_its_children_see_their_own_environment),
      TEST(an_idle_program_takes_a_snapshot_when_asked_and_sleeps_on),
      TEST(a_signal_to_the_recorder_ends_it_as_it_would_have),
      TEST(a_kill_leaves_what_came_before),
      TEST(the_program_that_a_wrapper_goes_on_to_is_recorded),
      HABIT_TEST(so_is_one_that_is_linked_with_turnback, "--no-snapshots"),
      HABIT_TEST(so_is_one_that_is_linked_with_turnback, "--snapshot-every=1s"),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
