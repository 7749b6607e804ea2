/* The snapshots that a busy program gets between the periodic ones. */
#include "tests/support/recordings.h"

#include "snapshot/recording/recording.h"
#include "snapshot/store/layout.h"
#include "snapshot/store/snapshot.h"

#include <fcntl.h>
#include <signal.h>

static struct result turnback_with_both_kinds(const char *const *arguments) {
  const char *argv[8] = {built("cli/turnback")};
  for (size_t i = 0; arguments[i]; i++)
    argv[1 + i] = arguments[i];
  return finish(start(allow_both_kinds, argv));
}

static struct job start_bank(const char *max_size) {
  struct job job = start(allow_both_kinds, ARGV(built("cli/turnback"), "record", "-o", "rec", "--max-size", max_size,
                                                BANK, "--seconds", "60"));
  await_recording("rec", 1, 0);
  return job;
}

static json_t *stop_bank(struct job job) {
  kill(job.pid, SIGTERM);
  finish(job);
  return TURNBACK_JSON("info", "rec");
}

/* The turn of the first one that has had no test restore, or 0. */
static uint64_t first_untried(const json_t *info) {
  AUTO_CLOSE int folder = open("rec", O_RDONLY | O_CLOEXEC);
  struct snapshot snapshot;
  for (size_t i = 0; i < snapshot_count(info); i++)
    if (snapshot_describe(folder, snapshot_turn(info, i), &snapshot) == STATUS_OK && snapshot.is_untried)
      return snapshot.turn;
  return 0;
}

static void there_are_none_if_the_period_is_given(void **state) {
  EXPECT(0, turnback_with_both_kinds(ARGV("record", "-o", "rec", "--snapshot-every=30s", BANK, "--transfers=2000000")));
  assert_int_equal(snapshot_count(TURNBACK_JSON("info", "rec")), 0);
}

/* It claims to be CRIU's, and has no map for the loader. */
static void make_unrestorable(uint64_t turn) {
  const char *path = text("rec/" SNAPSHOT_PATH, turn);
  json_auto_t *document = NULL;
  assert_int_equal(document_read(AT_FDCWD, path, &document), STATUS_OK);
  json_t *images = json_object_get(document, "images");
  json_object_set_new(json_array_get(images, json_array_size(images) - 1), "name", json_string("other"));
  json_object_set_new(document, "kind", json_string("criu"));
  AUTO_FREE char *encoded = document_encode(document);
  write_text(path, encoded);
}

static void an_untried_one_serves_a_goto_or_else_is_passed_over(void **state) {
  json_t *info;
  struct job job = start_bank("1G");
  AWAIT_INFO(info, first_untried(info) && count_at(info, "last_turn") > first_untried(info) + 1000);
  uint64_t untried = first_untried(info = stop_bank(job));
  assert_true(untried > snapshot_turn(info, 0));
  struct result direct = EXPECT(0, turnback_with_both_kinds(ARGV("goto", "rec", number(untried + 1000))));
  assert_null(strstr(direct.err, "passing over"));
  EXPECT(0, TURNBACK("pack", "rec", "--from", number(untried), "-o", "part"));
  assert_true(count_at(TURNBACK_JSON("info", "part"), "first_turn") < untried);
  make_unrestorable(untried);
  struct result around = EXPECT(0, turnback_with_both_kinds(ARGV("goto", "rec", number(untried + 1000))));
  assert_contains(around.err, text("passing over the snapshot at turn %" PRIu64, untried));
  assert_contains(around.err, "cannot be restored");
  assert_string_equal(strstr(around.out, "\n\n"), strstr(direct.out, "\n\n"));
}

static void history_never_begins_at_an_untried_one(void **state) {
  json_t *info;
  struct job job = start_bank("64M");
  AWAIT_INFO(info, first_untried(info));
  for (uint64_t first = 1, moves = 0; moves < 2; moves++) {
    AWAIT_INFO(info, count_at(info, "first_turn") > first);
    assert_int_not_equal(first = count_at(info, "first_turn"), first_untried(info));
  }
  info = stop_bank(job);
  assert_int_not_equal(count_at(info, "first_turn"), first_untried(info));
  EXPECT(0, turnback_with_both_kinds(ARGV("verify", "rec")));
}

static void a_reader_of_an_untried_one_keeps_it(void **state) {
  json_t *info;
  struct recording reader;
  struct job job = start_bank("64M");
  AWAIT_INFO(info, first_untried(info) && count_at(info, "last_turn") > first_untried(info));
  assert_int_equal(recording_open(&reader, "rec"), STATUS_OK);
  uint64_t untried = first_untried(info);
  recording_release_before(&reader, untried);
  AWAIT_INFO(info,
             strstr(dump(info), "while the oldest turns were being read") || count_at(info, "first_turn") > untried);
  assert_true(count_at(info, "first_turn") < untried);
  recording_close(&reader);
  stop_bank(job);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(there_are_none_if_the_period_is_given), TEST(an_untried_one_serves_a_goto_or_else_is_passed_over),
      TEST(history_never_begins_at_an_untried_one), TEST(a_reader_of_an_untried_one_keeps_it)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
