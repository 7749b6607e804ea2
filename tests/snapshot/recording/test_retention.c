/* A recording stays within --keep and --max-size, and what stays can be used. */
#include "tests/support/recordings.h"

#include "snapshot/recording/recording.h"
#include "snapshot/store/layout.h"

#include <signal.h>

static int64_t age_of_first_snapshot(void) {
  struct recording recording;
  assert_int_equal(recording_open(&recording, "rec"), STATUS_OK);
  int64_t age = tb__clock(CLOCK_REALTIME) - recording_span_time(&recording, recording.spans);
  recording_close(&recording);
  return age;
}

static void keep_holds_that_much_history_and_drops_the_rest(void **state) {
  struct job job = START_SERVICE("", "--snapshot-every", "50ms", "--keep", "400ms");
  json_t *info;
  for (uint64_t first = 1, moves = 0; moves < 4; moves++, first = count_at(info, "first_turn")) {
    AWAIT_INFO(info, count_at(info, "first_turn") > first);
    assert_true(age_of_first_snapshot() >= 400 * MILLISECOND);
  }
  struct result live = stop_service(job);
  assert_int_equal(count_of(live.err, "\n"), 1);
  info = TURNBACK_JSON("info", "rec");
  uint64_t first = count_at(info, "first_turn");
  assert_int_equal(first, snapshot_turn(info, 0));
  assert_int_equal(count_of(EXPECT(0, RUN("ls", "rec/snapshots")).out, "\n"), 2 * snapshot_count(info));
  assert_reachable("rec", 5);
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out,
                      strstr(live.out, text("tick %" PRIu64 "\n", first - 1)));
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", text("service:%" PRIu64, first)), "turn"), first);
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", text("service:%" PRIu64, first + 5)), "turn"), first + 5);
  assert_true(count_at(TURNBACK_JSON("goto", "rec", "@-100ms"), "turn") > first);

  EXPECT_ERROR(2, text("rec holds turns %" PRIu64 " to", first), TURNBACK("goto", "rec", "1"));
  EXPECT_ERROR(2, "holds turns", TURNBACK("goto", "rec", "@-1h"));
  EXPECT_ERROR(2, "it is not retained", TURNBACK("goto", "rec", "service:2"));
  EXPECT_ERROR(2, "the start of the recording has been discarded", TURNBACK("goto", "rec", "last", "--from-start"));
  EXPECT_ERROR(2, "has been discarded", TURNBACK("replay", "rec", "--program", SUBJECT));
}

static struct result record_bank_within(uint64_t mebibytes, const char *const *rest) {
  const char *argv[16] = {built("cli/turnback"), "record", "-o", "rec", "--max-size", text("%" PRIu64 "M", mebibytes)};
  for (size_t i = 0; rest[i]; i++)
    argv[6 + i] = rest[i];
  struct job job = start(NULL, argv);
  assert_in_range(peak_disk_use("rec", job, MILLISECOND), 1, mebibytes * MEBIBYTE);
  struct result live = EXPECT(0, finish(job));
  assert_contains(live.out, "the books balance");
  EXPECT(0, TURNBACK("verify", "rec"));
  return live;
}

static void max_size_wins_over_keep_and_snapshots_come_by_volume(void **state) {
  struct result live = record_bank_within(24, ARGV("--snapshot-every", "1h", BANK, "--transfers", "4000000"));
  assert_int_equal(count_of(live.err, "which is less than --keep"), 1);
  assert_true(count_at(TURNBACK_JSON("info", "rec"), "first_turn") > 1);
  assert_reachable("rec", 3);
}

/* The turns since the last firm mark are dropped. Those are two ticks' worth, which at this pace can be 3 MiB. */
static void without_snapshots_recording_stops_at_the_bound_and_says_so(void **state) {
  struct result live = record_bank_within(48, ARGV("--no-snapshots", BANK, "--transfers", "12000000"));
  assert_int_equal(count_of(live.err, "--max-size was reached, with no snapshots to go on from"),
                   2); /* and in the summary */
  assert_string_equal(text_at(TURNBACK_JSON("info", "rec"), "outcome.kind"), "cut");
  assert_true(disk_use("rec") > 38 * MEBIBYTE);
  EXPECT(0, TURNBACK("replay", "rec"));
}

static uint64_t mebibytes_asked_for(const char *said) {
  assert_int_equal(count_of(said, "give it at least "), 1);
  return strtoull(strstr(said, "at least ") + strlen("at least "), NULL, 10);
}

static void a_bound_that_is_too_small_is_reported_with_one_that_works(void **state) {
  struct job job = START_SERVICE("heavy", "--max-size", "12M", "--snapshot-every", "1h");
  uint64_t needed = mebibytes_asked_for(EXPECT(5, TURNBACK("snapshot", "rec")).err);
  EXPECT(5, TURNBACK("snapshot", "rec"));
  assert_int_equal(mebibytes_asked_for(stop_service(job).err), needed);
  json_t *refused = TURNBACK_JSON("info", "rec");
  assert_int_equal(count_of(EXPECT(0, RUN("ls", "rec/pages")).out, "\n"), json_is_true(at(refused, "start_snapshot")));
  EXPECT(0, TURNBACK("replay", "rec"));

  EXPECT(0, RUN("rm", "-r", "rec", "pid", "stop"));
  job = START_SERVICE("heavy", "--max-size", text("%" PRIu64 "M", needed), "--snapshot-every", "1h");
  for (int i = 0; i < 8; i++) {
    await_recording("rec", take_snapshot() + 8, 0); /* by when it has changed every page */
    assert_true(disk_use("rec") <= needed * MEBIBYTE);
  }
  stop_service(job);
  json_t *info = TURNBACK_JSON("info", "rec");
  assert_true(count_at(info, "first_turn") > 1 && !json_array_size(at(info, "gaps")));
  assert_reachable("rec", 2);
}

static void a_program_that_does_not_fit_runs_unrecorded(void **state) {
  struct result live = EXPECT(0, TURNBACK("record", "-o", "rec", "--max-size", "1M", "--no-snapshots", HELLO));
  assert_string_equal(live.out, "Hello, world!\n");
  assert_false(exists("rec"));
  EXPECT(0, TURNBACK("record", "-o", "rec", "--max-size", text("%" PRIu64 "m", mebibytes_asked_for(live.err)), HELLO));
  EXPECT(0, TURNBACK("replay", "rec"));
}

static void what_a_reader_uses_stays_until_it_is_done(void **state) {
  struct job job = START_SERVICE("", "--snapshot-every", "1h", "--keep", "1ms");
  struct recording reader;
  json_t *info;
  take_snapshot();
  AWAIT_INFO(info, count_at(info, "first_turn") > 1);
  assert_int_equal(recording_open(&reader, "rec"), STATUS_OK);
  uint64_t turns[3];
  for (size_t i = 0; i < COUNT(turns); i++)
    await_recording("rec", turns[i] = take_snapshot(), 0);
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", "first"), "turn"), reader.first_turn);

  struct recording later;
  assert_int_equal(recording_open(&later, "rec"), STATUS_OK);
  recording_release_before(&later, turns[1] + 1);
  recording_close(&reader);
  AWAIT_INFO(info, count_at(info, "first_turn") >= turns[1]);
  take_snapshot();
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", "first"), "turn"), turns[1]);
  recording_close(&later);
  AWAIT_INFO(info, count_at(info, "first_turn") > turns[1]);
  stop_service(job);
}

static void a_reader_that_stays_makes_a_gap_and_not_a_larger_folder(void **state) {
  struct job job = START_SERVICE("busy", "--max-size", "24M");
  struct recording reader;
  json_t *info;
  await_recording("rec", 1, 0);
  assert_int_equal(recording_open(&reader, "rec"), STATUS_OK);
  AWAIT_INFO(info, strstr(dump(info), "while the oldest turns were being read"));
  assert_true(disk_use("rec") <= 24 * MEBIBYTE);
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", "first"), "turn"), reader.first_turn);
  uint64_t first = reader.first_turn, last = count_at(info, "last_turn");
  recording_close(&reader);
  AWAIT_INFO(info, count_at(info, "last_turn") > last && count_at(info, "first_turn") > first);
  stop_service(job);
  assert_reachable("rec", 1);
}

static void an_idle_service_keeps_its_last_turns_and_needs_no_second_snapshot(void **state) {
  struct job job = START_SERVICE("idle", "--snapshot-every", "1h", "--keep", "1ms");
  json_t *info;
  AWAIT_INFO(info, snapshot_count(info)); /* it has called tb_snapshot */
  uint64_t turn = take_snapshot();
  assert_int_equal(take_snapshot(), turn);
  AWAIT_INFO(info, count_at(info, "last_turn") == turn - 1);
  assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", "last"), "turn"), turn - 1);
  kill(job.pid, SIGTERM);
  EXPECT(128 + SIGTERM, finish(job));
  EXPECT(0, TURNBACK("replay", "rec"));
  EXPECT_ERROR(2, "no longer being recorded", TURNBACK("snapshot", "rec"));
}

static void a_page_is_stored_once_and_freed_with_its_last_snapshot(void **state) {
  struct job job = START_TURNBACK("record", "-o", "rec", "--snapshot-every", "1h", "--workers", "1", BANK, "--seconds",
                                  "600", "--ballast", "16");
  await_recording("rec", 1000, 0);
  for (int i = 0; i < 3; i++)
    take_snapshot();
  kill(job.pid, SIGTERM);
  EXPECT(128 + SIGTERM, finish(job));
  json_t *info = TURNBACK_JSON("info", "rec");
  assert_in_range(count_at(json_array_get(at(info, "snapshots"), 0), "bytes"), 16 * MEBIBYTE, 17 * MEBIBYTE);
  assert_in_range(count_at(info, "bytes.snapshots"), 16 * MEBIBYTE, 24 * MEBIBYTE);
  assert_json_equal(at(TURNBACK_JSON("goto", "rec", "last"), "state"),
                    at(TURNBACK_JSON("goto", "rec", "last", "--from-start"), "state"));

  EXPECT(0, RUN("rm", "-r", "rec"));
  job = START_SERVICE("patchy", "--snapshot-every", "1h", "--keep", "1ms");
  uint64_t turn = 0;
  for (int i = 0; i < 3; i++)
    await_recording("rec", (turn = take_snapshot()) + 8, 0);
  AWAIT_INFO(info, count_at(info, "first_turn") == turn);
  struct result live = stop_service(job);
  info = TURNBACK_JSON("info", "rec");
  assert_in_range(count_at(info, "bytes.snapshots"), 8 * MEBIBYTE, 9 * MEBIBYTE);
  assert_in_range(count_at(json_array_get(at(info, "snapshots"), 0), "bytes"), 8 * MEBIBYTE, 9 * MEBIBYTE);
  assert_replays_as_live("rec", live.out);
}

static void a_damaged_snapshot_neither_stops_the_sweep_nor_replaces_sound_history(void **state) {
  struct job job = START_SERVICE("heavy", "--snapshot-every", "1h", "--max-size", "80M");
  uint64_t turns[12];
  for (size_t i = 0; i < COUNT(turns); i++) {
    await_recording("rec", (turns[i] = take_snapshot()) + 8, 0);
    if (i == 4)
      flip_byte(text("rec/" PAGE_LIST_PATH, turns[i]), 20);
    json_t *info = TURNBACK_JSON("info", "rec");
    assert_true(i < 3 || snapshot_count(info) >= 3);
    assert_true(i < 4 || count_at(info, "first_turn") != turns[4]);
  }
  assert_true(count_at(TURNBACK_JSON("info", "rec"), "first_turn") > turns[4]);
  assert_replays_as_live("rec", stop_service(job).out);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(a_damaged_snapshot_neither_stops_the_sweep_nor_replaces_sound_history),
      TEST(keep_holds_that_much_history_and_drops_the_rest),
      TEST(max_size_wins_over_keep_and_snapshots_come_by_volume),
      TEST(without_snapshots_recording_stops_at_the_bound_and_says_so),
      TEST(a_bound_that_is_too_small_is_reported_with_one_that_works),
      TEST(a_program_that_does_not_fit_runs_unrecorded),
      TEST(what_a_reader_uses_stays_until_it_is_done),
      TEST(a_reader_that_stays_makes_a_gap_and_not_a_larger_folder),
      TEST(an_idle_service_keeps_its_last_turns_and_needs_no_second_snapshot),
      TEST(a_page_is_stored_once_and_freed_with_its_last_snapshot),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
