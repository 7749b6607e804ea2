/* A guest's readings of the processor's counter are recorded, and the trap for them does it no harm. */
#include "tests/support/guests.h"

#include <signal.h>
#include <x86intrin.h>

static void replays(void **name) {
  struct result live = EXPECT(0, record_guest_past_snapshot(*name, "0.8"));
  assert_contains(live.out, "done\n");
  assert_guest_is_exact();
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out, live.out);
}

/* Each of its rounds prints the count, and then another line. */
static void the_readings_are_those_of_the_processor(void **state) {
  uint64_t last = __rdtsc();
  char *at = (char *)EXPECT(0, RECORD_GUEST("telling-the-count", "0.5")).out;
  for (; strcmp(at, "done\n") != 0; at = strchr(at + 1, '\n') + 1) {
    uint64_t next = strtoull(at, &at, 10);
    assert_in_range(next, last + 1, __rdtsc());
    last = next;
  }
  assert_guest_is_exact();
}

static void a_program_that_reads_it_all_the_time_is_told_the_cost(void **state) {
  struct job job = start_held_guest("counting-all-the-time", "0.1");
  await_words(job, "counter very often");
  EXPECT(0, release_guest(job));
  assert_contains(EXPECT(0, TURNBACK("info", "rec")).out, "counter very often");
}

static void no_thread_keeps_the_trap_when_recording_ends(void **state) {
  struct result live = EXPECT(0, RECORD_GUEST("counting-across-a-filter"));
  assert_contains(live.err, "seccomp filter");
  assert_contains(live.out, "done\n");
}

static void a_fault_that_is_blocked_is_still_fatal(void **state) {
  EXPECT(128 + SIGSEGV, RECORD_GUEST("crashing-with-faults-blocked"));
  assert_contains(EXPECT(0, TURNBACK("goto", "rec", "crash")).out, "counting_then_crashing");
}

static void gdb_takes_no_reading_for_the_crash(void **state) {
  EXPECT(128 + SIGSEGV, RECORD_GUEST("counting-then-crashing"));
  const char *said =
      EXPECT(0, TURNBACK("goto", "rec", "crash", "--gdb", "--", "-nx", "-batch", "-ex", "break counting_then_crashing",
                         "-ex", "continue", "-ex", "continue", "-ex", "x/i $pc", "-ex", "reverse-continue"))
          .out;
  assert_in_order(said, "reads the counter", "SIGSEGV", "crashes", "\tmov ", "reads the counter");
}

static void the_counter_goes_forward_in_free_runs(void **state) {
  EXPECT(0, RECORD_GUEST("counting-cycles", "0.05"));
  json_t *tally = TURNBACK_JSON("explore", "rec", "--from", "1", "--runs", "200");
  assert_int_equal(count_at(tally, "runs"), 200);
  assert_int_equal(count_at(tally, "failures"), 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      HABIT_TEST(replays, "counting-cycles"),        HABIT_TEST(replays, "sending-itself-faults"),
      TEST(the_readings_are_those_of_the_processor), TEST(no_thread_keeps_the_trap_when_recording_ends),
      TEST(a_fault_that_is_blocked_is_still_fatal),  TEST(gdb_takes_no_reading_for_the_crash),
      TEST(the_counter_goes_forward_in_free_runs),   TEST(a_program_that_reads_it_all_the_time_is_told_the_cost),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
