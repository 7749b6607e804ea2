/* What cannot be recorded is refused before the start, or warned of while the program runs on. */
#include "tests/support/guests.h"

#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

static void assert_refused(const char *words) {
  EXPECT_ERROR(2, words, TURNBACK("record", "-o", "rec", "./program"));
  assert_false(exists("rec") || exists("ran"));
}

static void compile(const char *option, const char *more) {
  write_text("program.c", text("#include <stdio.h>\nint main(void) { return !fopen(\"ran\", \"w\"); }\n%s", more));
  EXPECT(0, RUN("cc", "program.c", option, "-o", "program"));
}

static void what_takes_no_preloaded_library_is_not_even_run(void **state) {
  compile("-static", "");
  assert_refused("linked statically");
  compile("-static-pie", "");
  assert_refused("linked statically");
  compile("-fsanitize=address", "");
  assert_refused("built with a sanitizer");
  compile("-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1", "");
  assert_refused("the GNU C library");
  compile("-O1", "char mark[] = \"\\xff Go buildinf:\";");
  assert_refused("written in Go");
}

static void a_set_uid_program_is_not_even_run(void **state) {
  compile("-O1", "");
  if (geteuid())
    skip();
  assert_int_equal(chown("program", 65534, 65534), 0);
  assert_int_equal(chmod("program", 04755), 0);
  assert_refused("set-uid");
}

static void it_is_not_run_without_snapshots(void **state) {
  EXPECT_ERROR(2, "only from snapshots", TURNBACK("record", "-o", "rec", "--no-snapshots", "touch", "ran"));
  assert_false(exists("rec") || exists("ran"));
}

static void a_static_program_behind_a_wrapper_runs_and_the_user_is_told(void **state) {
  compile("-static", "");
  EXPECT_ERROR(2, "without going on to a program that can be recorded",
               TURNBACK("record", "-o", "rec", "sh", "-c", "exec ./program"));
  assert_true(exists("ran"));
}

static void assert_warned(struct result live, const char *words) {
  assert_contains(live.out, "done\n");
  assert_contains(live.err, words);
  assert_contains(dump(at(TURNBACK_JSON("info", "rec"), "warnings")), words);
}

static void assert_stops_early(const char *name, const char *words) {
  assert_warned(EXPECT(0, RECORD_GUEST(name, "0.1")), words);
  assert_contains(EXPECT(0, TURNBACK("replay", "rec")).err, "the recording stops early");
}

static void io_uring_ends_the_recording(void **state) {
  assert_stops_early("using-io-uring", "uses io_uring");
}

static void setting_the_counters_mode_ends_the_recording(void **state) {
  assert_stops_early("setting-the-counters-mode", "the processor's counter");
}

static void a_seccomp_filter_ends_the_recording(void **state) {
  assert_stops_early("filtering", "installs a seccomp filter");
}

static void an_exec_after_serving_ends_the_recording(void **state) {
  assert_stops_early("serving-then-replacing-itself", "replaces itself");
}

static void an_exec_after_a_datagram_ends_the_recording(void **state) {
  assert_stops_early("answering-then-replacing-itself", "replaces itself");
}

static void a_wrapper_that_has_run_for_long_is_not_discarded_in_silence(void **state) {
  const char *wrapper = "import os, sys, time; time.sleep(6); os.execv(sys.argv[1], sys.argv[1:])";
  assert_contains(EXPECT(0, TURNBACK("record", "-o", "rec", "/usr/bin/python3", "-c", wrapper, GUEST, "threads")).err,
                  "its history is discarded");
  assert_contains(EXPECT(0, TURNBACK("replay", "rec")).out, "done\n");
}

static void shared_memory_is_warned_of_and_the_replay_says_that_it_differs(void **state) {
  assert_warned(EXPECT(0, RECORD_GUEST("sharing-memory", "0.1")), "shares memory with a child");
  assert_contains(EXPECT(3, TURNBACK("replay", "rec")).err, "diverged");
}

static void the_audit_finds_output_that_depends_on_the_cycle_counter(void **state) {
  assert_warned(EXPECT(0, TURNBACK("record", "-o", "rec", "--audit=100%", GUEST, "counting-cycles")), "rdtsc");
  assert_contains(EXPECT(3, TURNBACK("replay", "rec")).err, "is not as in the live run");
}

static void a_mapped_file_is_warned_of_and_snapshots_follow_its_growth(void **state) {
  struct result live = EXPECT(0, record_guest_past_snapshot("growing-a-mapped-file", "1"));
  assert_warned(live, "/gone as shared memory");
  assert_null(strstr(live.err, "failed"));
  assert_true(count_at(TURNBACK_JSON("goto", "rec", "end"), "restored_from") > 1);
  EXPECT(0, TURNBACK("replay", "rec", "--from", "last"));
}

static void chroot_is_warned_of(void **state) {
  if (geteuid())
    skip();
  assert_warned(EXPECT(0, RECORD_GUEST("changing-root")), "changed its root");
}

static void a_daemon_is_warned_of(void **state) {
  assert_warned(EXPECT(0, RECORD_GUEST("leaving-a-daemon")), "stay in the foreground");
}

static void a_spin_leaves_a_gap_and_recording_resumes(void **state) {
  struct result live = EXPECT(0, RECORD_GUEST("spinning-once", "4"));
  assert_warned(live, "with no system call while another waited");
  assert_contains(live.err, "recording has resumed");
  assert_true(has_closed_gap(TURNBACK_JSON("info", "rec")));
  assert_reachable("rec", 5);
}

static void a_program_that_keeps_spinning_is_left_to_run(void **name) {
  assert_warned(EXPECT(0, RECORD_GUEST(*name, "6")), "with no system call");
}

static void threads_that_compute_side_by_side_are_warned_of(void **state) {
  assert_warned(EXPECT(0, RECORD_GUEST("computing")), "take turns");
}

static pid_t await_guest(struct job job) {
  await_recording("rec", 100, 1);
  return await_child(job.pid, "guest", 0);
}

static void it_survives_strace_coming_and_going(void **state) {
  descendants();
  struct job job = START_GUEST("descriptors", "4");
  pid_t guest = await_guest(job);
  for (int i = 0; i < 10; i++)
    RUN("timeout", "0.2", "strace", "-f", "-o", "/dev/null", "-p", number(guest));
  assert_warned(EXPECT(0, finish(job)), "strace");
  EXPECT(0, TURNBACK("replay", "rec"));
}

static void it_survives_gdb(void **state) {
  descendants();
  struct job job = START_GUEST("descriptors", "4");
  assert_contains(RUN("gdb", "-nx", "-batch", "-p", number(await_guest(job)), "-ex", "backtrace").out, "#0 ");
  assert_contains(EXPECT(0, finish(job)).out, "done\n");
  assert_reachable("rec", 3);
}

static void it_survives_the_recorders_death(void **name) {
  descendants();
  struct job job = START_GUEST(*name, "2");
  await_guest(job);
  kill(recorder_of(job), SIGKILL);
  assert_contains(EXPECT(0, finish(job)).out, "done\n");
  assert_reachable("rec", 3);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(what_takes_no_preloaded_library_is_not_even_run),
      TEST(a_set_uid_program_is_not_even_run),
      TEST(it_is_not_run_without_snapshots),
      TEST(a_static_program_behind_a_wrapper_runs_and_the_user_is_told),
      TEST(io_uring_ends_the_recording),
      TEST(setting_the_counters_mode_ends_the_recording),
      TEST(a_seccomp_filter_ends_the_recording),
      TEST(an_exec_after_serving_ends_the_recording),
      TEST(an_exec_after_a_datagram_ends_the_recording),
      TEST(a_wrapper_that_has_run_for_long_is_not_discarded_in_silence),
      TEST(shared_memory_is_warned_of_and_the_replay_says_that_it_differs),
      TEST(the_audit_finds_output_that_depends_on_the_cycle_counter),
      TEST(a_mapped_file_is_warned_of_and_snapshots_follow_its_growth),
      TEST(chroot_is_warned_of),
      TEST(a_daemon_is_warned_of),
      TEST(a_spin_leaves_a_gap_and_recording_resumes),
      HABIT_TEST(a_program_that_keeps_spinning_is_left_to_run, "spinning"),
      HABIT_TEST(a_program_that_keeps_spinning_is_left_to_run, "spinning-for-a-signal"),
      TEST(threads_that_compute_side_by_side_are_warned_of),
      TEST(it_survives_strace_coming_and_going),
      TEST(it_survives_gdb),
      HABIT_TEST(it_survives_the_recorders_death, "threads"),
      HABIT_TEST(it_survives_the_recorders_death, "signals"),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
