/* A free run has the program's files as they were at its start, and changes no real one. */
#include "tests/support/recordings.h"

#define SNAPSHOTS_TRIED 4

static const char *fingerprint(void) {
  return EXPECT(0, RUN("sh", "-c", "cksum shelf/*")).out;
}

static json_t *explore_from(const char *path, uint64_t turn) {
  return TURNBACK_JSON("explore", path, "--from", number(turn), "--strategy", "random", "--runs", "16", "--max-turns",
                       "600");
}

/* The subject aborts at any byte that is wrong. It writes all the time, so each copy is made under its hands. */
static void runs_from_any_turn_find_in_the_files_what_the_program_had_put_there(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--snapshot-every", "250ms", SUBJECT, "shelf", "3"));
  const char *before = fingerprint();
  json_t *info = TURNBACK_JSON("info", "rec");
  assert_int_equal(json_array_size(at(info, "warnings")), 0);
  assert_true(snapshot_count(info) > 1);
  for (size_t i = 0; i < smaller(snapshot_count(info) - 1, SNAPSHOTS_TRIED); i++) {
    uint64_t turn = snapshot_turn(info, i);
    for (const uint64_t *from = (const uint64_t[]){turn, snapshot_turn(info, i + 1) - 1, 0}; *from; from++) {
      json_t *tally = explore_from("rec", *from);
      printf("%s\n", dump(tally));
      assert_int_equal(count_at(tally, "left_recording"), 0);
    }
  }
  assert_true(count_at(explore_from("rec", 1), "bounded") > 0);
  assert_string_equal(before, fingerprint());
}

static void a_branch_needs_neither_the_files_nor_its_parent(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "shelf", "1"));
  EXPECT(0, RUN("rm", "-r", "shelf"));
  assert_contains(
      EXPECT(0, TURNBACK("replay", "rec", "--to", "300", "--then-free", "--max-turns", "2000", "-o", "b")).err,
      "ran free for 2,000; the run reached its bound");
  EXPECT(0, TURNBACK("pack", "b", "-o", "packed"));
  EXPECT(0, RUN("rm", "-r", "rec", "b"));
  EXPECT(0, TURNBACK("replay", "packed"));
  assert_int_equal(count_at(explore_from("packed", 2000), "left_recording"), 0);
  assert_false(exists("shelf"));
}

static const char *why_runs_leave(const char *option, const char *value) {
  EXPECT(0, RUN("rm", "-rf", "rec", "shelf"));
  struct job job =
      START_TURNBACK("record", "-o", "rec", "--snapshot-every", "1h", option, value, SUBJECT, "shelf", "2");
  await_recording("rec", 100, 0);
  uint64_t turn = take_snapshot();
  EXPECT(0, finish(job));
  return dump(at(explore_from("rec", turn), "left_because"));
}

static void a_run_that_needs_a_file_which_was_left_out_says_so(void **state) {
  assert_contains(why_runs_leave("--exclude-files", "*.key,shelf/0"), "shelf/0, which --exclude-files leaves out");
  assert_contains(why_runs_leave("--files-size", "100k"), "which did not fit in --files-size");
  EXPECT_ERROR(2, "a third of --max-size", TURNBACK("record", "--max-size", "9M", "--files-size", "4M", HELLO));
  EXPECT_ERROR(2, "--files-size takes a size", TURNBACK("record", "--files-size", "lots", HELLO));
}

static void named_files_are_stored_though_the_program_has_not_used_them(void **state) {
  EXPECT(0, RUN("mkdir", "-p", "spare/inner"));
  write_text("spare/inner/one", "1");
  write_text("spare/two.key", "2");
  EXPECT(0, TURNBACK("record", "-o", "rec", "--files", "spare", "--exclude-files", "*.key", SUBJECT, "shelf", "1"));
  const char *document = EXPECT(0, RUN("sh", "-c", "cat rec/snapshots/*1.json | tr -d ' \\n'")).out;
  assert_contains(document, "spare/inner/one\",\"offset\"");
  assert_contains(strstr(document, "spare/two.key"), "\"size\":0,");
}

static void record_chore(const char *chore, const char *when) {
  EXPECT(0,
         RUN("sh", "-c",
             "rm -rf rec d && mkdir d && printf hello >d/a && printf world >d/b && ln -s a d/soft && ln d/a d/hard"));
  struct result recorded = EXPECT(0, TURNBACK("record", "-o", "rec", "--workers", "1", SUBJECT, "filing", chore, when));
  assert_string_equal(recorded.out, *when ? "" : "done\n");
}

static void the_copy_follows_mappings_links_and_calls_that_write_by_other_means(void **state) {
  for (const char *const *chore = ARGV("map", "copy", "miss", "link", "temporary", "list"); *chore; chore++)
    for (const char *const *when = ARGV("", "rarely"); *when; when++) {
      record_chore(*chore, *when);
      const char *before = EXPECT(0, RUN("sh", "-c", "cksum d/*")).out;
      struct result explored = TURNBACK("explore", "rec", "--strategy", "dpor", "--json");
      json_t *tally = parse(explored.out);
      if (explored.code || count_at(tally, "left_recording") || count_at(tally, "runs") < 2)
        fail_msg("%s %s: %s", *chore, *when, explored.out);
      assert_string_equal(before, EXPECT(0, RUN("sh", "-c", "cksum d/*")).out);
    }
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(runs_from_any_turn_find_in_the_files_what_the_program_had_put_there),
                                     TEST(a_branch_needs_neither_the_files_nor_its_parent),
                                     TEST(a_run_that_needs_a_file_which_was_left_out_says_so),
                                     TEST(the_copy_follows_mappings_links_and_calls_that_write_by_other_means),
                                     TEST(named_files_are_stored_though_the_program_has_not_used_them)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
