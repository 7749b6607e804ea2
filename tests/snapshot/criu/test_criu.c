/* What becomes of a recording when CRIU fails, is slow, is older, or cannot run. */
#include "tests/support/recordings.h"

static void use_flaky_criu(void) {
  setenv("TURNBACK_CRIU", "./flaky", 1);
}

static void a_failed_dump_is_reported_once_and_later_snapshots_work(void **state) {
  write_text("flaky", text("#!/bin/sh\nif [ -e pid ] && [ ! -e third ]; then\n"
                           "  [ -e second ] && : >third; [ -e first ] && : >second; : >first\n"
                           "  echo 'Error (test): no luck'; exit 1\nfi\nexec '%s' \"$@\"\n",
                           text_at(TURNBACK_JSON("doctor"), "criu")));
  struct job job = start(use_flaky_criu, ARGV(built("cli/turnback"), "record", "-o", "rec", "--snapshot-every", "200ms",
                                              SUBJECT, "service"));
  await_file("pid");
  while (!exists("third"))
    tb__sleep(10 * MILLISECOND);
  await_recording("rec", 1, snapshot_count(TURNBACK_JSON("info", "rec")) + 1);
  write_text("stop", "");
  struct result live = EXPECT(0, finish(job));
  assert_int_equal(count_of(live.err, "no luck"), 1);
  assert_null(strstr(EXPECT(0, RUN("ls", "rec/snapshots")).out, "partial"));
  assert_true(count_at(TURNBACK_JSON("goto", "rec", "last"), "restored_from") > 1);
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out, live.out);
}

static void use_moody_criu(void) {
  setenv("TURNBACK_CRIU", "./moody", 1);
}

/* The one epoch that is left cannot go before a snapshot is stored beside it. */
static void outgrow_the_bound_while_criu(const char *acts) {
  write_text("moody", text("#!/bin/sh\nwhile [ -e mood ]; do %s; done\nexec '%s' \"$@\"\n", acts,
                           text_at(TURNBACK_JSON("doctor"), "criu")));
  struct job job = start_service(use_moody_criu, "gushing", ARGV("--snapshot-every", "1h", "--max-size", "24M"));
  json_t *info;
  await_recording("rec", take_snapshot(), 0);
  write_text("mood", "");
  write_text("gush", "");
  AWAIT_INFO(info, gap_of(info));
  uint64_t first_lost = count_at(gap_of(info), "first_turn");
  assert_int_equal(remove("gush") || remove("mood"), 0);
  AWAIT_INFO(info, count_at(info, "last_turn") > first_lost);
  assert_replays_as_live("rec", stop_service(job).out);
}

static void recording_resumes_after_a_burst_during_a_slow_snapshot(void **state) {
  outgrow_the_bound_while_criu("sleep 0.1");
}

static void recording_resumes_though_memory_grew_while_snapshots_failed(void **state) {
  outgrow_the_bound_while_criu("exit 1");
}

static void use_treacherous_criu(void) {
  setenv("TURNBACK_CRIU", "./treacherous", 1);
}

static void no_history_is_removed_for_a_snapshot_that_does_not_restore(void **state) {
  const char *criu = text_at(TURNBACK_JSON("doctor"), "criu");
  write_text("treacherous", text("#!/bin/sh\n[ \"$1\" = dump ] && [ -e spoil ] || exec '%s' \"$@\"\n'%s' \"$@\"\n"
                                 "for word; do case $word in --images-dir=*) rm \"${word#*=}\"/mm-*.img;; esac; done\n",
                                 criu, criu));
  struct job job = start_service(use_treacherous_criu, "", ARGV("--snapshot-every", "1h", "--keep", "1ms"));
  uint64_t turn = take_snapshot();
  json_t *info;
  AWAIT_INFO(info, count_at(info, "first_turn") == turn);
  write_text("spoil", "");
  for (int i = 0; i < 2; i++)
    EXPECT_ERROR(5, "it was dumped, but does not restore", TURNBACK("snapshot", "rec"));
  struct result live = stop_service(job);
  assert_int_equal(count_of(live.err, "does not restore"), 1);
  info = TURNBACK_JSON("info", "rec");
  assert_true(count_at(info, "first_turn") == turn && snapshot_count(info) == 1);
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out, strstr(live.out, text("tick %" PRIu64 "\n", turn - 1)));
}

static void allow_moody_criu(void) {
  allow_both_kinds();
  use_moody_criu();
}

static void a_criu_that_keeps_failing_gives_way_to_the_built_in_kind(void **state) {
  write_text("moody",
             text("#!/bin/sh\n[ -e mood ] && exit 1\nexec '%s' \"$@\"\n", text_at(TURNBACK_JSON("doctor"), "criu")));
  struct job job = start_service(allow_moody_criu, "", ARGV("--snapshot-every", "20ms"));
  json_t *info = await_recording("rec", 10, 1);
  assert_string_equal(text_at(info, "snapshot_kind"), "criu");
  write_text("mood", "");
  AWAIT_INFO(info, strcmp(text_at(info, "snapshot_kind"), "builtin") == 0);
  struct result live = stop_service(job);
  assert_contains(live.err, "the next ones are of the built-in kind");
  assert_replays_as_live("rec", live.out);
  EXPECT(0, TURNBACK("verify", "rec", "--audit"));
}

static void its_snapshots_restore_where_it_cannot_run(void **state) {
  struct job job = START_SERVICE("tied", "--snapshot-every", "1h");
  uint64_t turn = take_snapshot();
  await_recording("rec", turn + 10, 0);
  stop_service(job);
  struct result confined = EXPECT(0, CONFINED("goto", "rec", "last", "--json"));
  assert_string_equal(confined.err, "");
  assert_int_equal(count_at(parse(confined.out), "restored_from"), turn);
  assert_json_equal(parse(confined.out), TURNBACK_JSON("goto", "rec", "last"));
}

static void use_criu_named(void) {
  setenv("TURNBACK_CRIU", "./criu", 1);
}

static void allow_criu_named(void) {
  allow_both_kinds();
  use_criu_named();
}

static void write_criu(const char *version, const char *otherwise) {
  write_text("criu", text("#!/bin/sh\n[ \"$1\" = --version ] && echo 'Version: %s' && exit\n%s\n", version, otherwise));
}

static void a_snapshot_names_its_criu_and_an_older_one_is_not_the_end(void **state) {
  write_criu("4.10", text("exec '%s' \"$@\"", text_at(TURNBACK_JSON("doctor"), "criu")));
  struct job job = start_service(use_criu_named, "", ARGV("--snapshot-every", "1h"));
  uint64_t turn = take_snapshot();
  await_recording("rec", turn + 10, 0);
  stop_service(job);
  assert_string_equal(text_at(TURNBACK_JSON("info", "rec"), "criu_version"), "4.10");
  assert_contains(EXPECT(0, TURNBACK("info", "rec")).out, "by CRIU 4.10");

  write_criu("4.2", "exit 1");
  const char *const *command = ARGV(built("cli/turnback"), "goto", "rec", "last", "--json");
  assert_contains(EXPECT(0, finish(start(use_criu_named, command))).err,
                  "CRIU 4.10 made it, and ./criu is the older 4.2");
  assert_int_equal(count_at(parse(EXPECT(0, finish(start(allow_criu_named, command))).out), "restored_from"), turn);
}

static void use_spying_criu(void) {
  setenv("TURNBACK_CRIU", "./spy", 1);
}

/* CRIU writes a system call over the lowest code, and that page may be read while it is there. */
static void the_code_that_criu_patches_is_not_the_programs(void **state) {
  write_text(
      "spy",
      text("#!/bin/bash\n[[ $* =~ --tree=([0-9]+) ]] && grep -m 1 ' r-x' /proc/${BASH_REMATCH[1]}/maps >>'%s'/lowest\n"
           "exec '%s' \"$@\"\n",
           RUN("sh", "-c", "printf %s \"$PWD\"").out, text_at(TURNBACK_JSON("doctor"), "criu")));
  struct job job = start_service(use_spying_criu, NULL, ARGV("--snapshot-every", "1h"));
  take_snapshot();
  stop_service(job);
  assert_contains(await_file("lowest"), "00100000-00101000 r-xp");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(a_failed_dump_is_reported_once_and_later_snapshots_work),
      TEST(recording_resumes_after_a_burst_during_a_slow_snapshot),
      TEST(recording_resumes_though_memory_grew_while_snapshots_failed),
      TEST(no_history_is_removed_for_a_snapshot_that_does_not_restore),
      TEST(a_criu_that_keeps_failing_gives_way_to_the_built_in_kind),
      TEST(the_code_that_criu_patches_is_not_the_programs),
      TEST(its_snapshots_restore_where_it_cannot_run),
      TEST(a_snapshot_names_its_criu_and_an_older_one_is_not_the_end),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
