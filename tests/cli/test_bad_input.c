#include "tests/support/support.h"

#include <sys/stat.h>
#include <unistd.h>

#define SEGMENT "rec/trace/00000000000000000001.segment"

static void record_hello(void) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", HELLO));
}

static void a_program_that_cannot_run_leaves_no_recording(void **state) {
  write_text("garbage", "not a program");
  EXPECT_ERROR(2, "cannot run ./missing: No such file", TURNBACK("record", "-o", "rec", "./missing"));
  EXPECT_ERROR(2, "no such program in PATH", TURNBACK("record", "-o", "rec", "--", "no-such-program"));
  EXPECT_ERROR(2, "it is not a file", TURNBACK("record", "-o", "rec", "/"));
  EXPECT_ERROR(2, "Exec format error", TURNBACK("record", "-o", "rec", "--no-snapshots", "./garbage"));
  assert_false(exists("rec"));
}

static void a_script_that_starts_nothing_leaves_no_recording(void **state) {
  write_text("script", "#!/bin/sh\nexit 0\n");
  EXPECT_ERROR(2, "without going on to a program that can be recorded",
               TURNBACK("record", "-o", "rec", "--no-snapshots", "./script"));
  assert_false(exists("rec"));
}

static void what_exists_is_never_overwritten(void **state) {
  record_hello();
  write_text("file", "mine\n");
  EXPECT_ERROR(2, "rec exists already", TURNBACK("record", "-o", "rec", BANK));
  EXPECT_ERROR(2, "file exists already", TURNBACK("record", "-o", "file", BANK));
  EXPECT_ERROR(2, "cannot make no/rec", TURNBACK("record", "-o", "no/rec", BANK));
  assert_string_equal(await_file("file"), "mine\n");
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec")).out, "Hello, world!\n");
}

static void what_is_no_recording_is_refused(void **state) {
  assert_int_equal(mkdir("web", 0700), 0);
  write_text("web/manifest.json", "{\"name\": \"a web app\"}");
  for (const char *const *command = ARGV("info", "replay", "log", "verify", "snapshot"); *command; command++) {
    EXPECT_ERROR(2, ". is not a recording", TURNBACK(*command, "."));
    EXPECT_ERROR(2, "web is not a recording", TURNBACK(*command, "web"));
    EXPECT_ERROR(2, "is not a recording", TURNBACK(*command, "web/manifest.json"));
    EXPECT_ERROR(2, "cannot open the recording nowhere", TURNBACK(*command, "nowhere"));
  }
}

static void a_turn_out_of_range_gets_the_range(void **state) {
  record_hello();
  for (const char *const *turn = ARGV("0", "4", "last-3", "last+1", "end+1", "first-9", "@-1h", "@2001-01-01T00:00Z",
                                      "last+18446744073709551615");
       *turn; turn++)
    EXPECT_ERROR(2, "rec holds turns 1 to 3", TURNBACK("goto", "rec", *turn, "--json"));
  EXPECT_ERROR(2, "that actor has turns 1 to 2", TURNBACK("goto", "rec", "visitor:3"));
  EXPECT_ERROR(2, "no actor of that name ran", TURNBACK("goto", "rec", "nobody:1"));
  EXPECT_ERROR(2, "no turn that crashed", TURNBACK("goto", "rec", "crash"));
  EXPECT_ERROR(2, "'soon' names no turn", TURNBACK("goto", "rec", "soon"));
  EXPECT_ERROR(2, "comes after --to", TURNBACK("log", "rec", "--from", "3", "--to", "2"));
}

static void wrong_usage_gets_one_line(void **state) {
  EXPECT_ERROR(2, "there is no command 'rewind'", TURNBACK("rewind"));
  EXPECT_ERROR(2, "goto needs REC TURN", TURNBACK("goto", "rec"));
  EXPECT_ERROR(2, "'b' is one argument too many", TURNBACK("info", "a", "b"));
  EXPECT_ERROR(2, "info has no option --colour", TURNBACK("info", "--colour"));
  EXPECT_ERROR(2, "info has no option -x", TURNBACK("info", "-xy"));
  EXPECT_ERROR(2, "--from needs a value", TURNBACK("log", "rec", "--from"));
  EXPECT_ERROR(2, "record needs -- PROGRAM", TURNBACK("record"));
  EXPECT_ERROR(2, "from 1 to 256, not '0'", TURNBACK("record", "--workers", "0", HELLO));
  EXPECT_ERROR(2, "--keep takes a duration", TURNBACK("record", "--keep", "long", HELLO));
  EXPECT_ERROR(2, "a size of at least 1M, such as 64M or 1.5G, not '64'",
               TURNBACK("record", "--max-size", "64", HELLO));
  EXPECT_ERROR(2, "takes a duration above zero", TURNBACK("record", "--snapshot-every", "0s", HELLO));
}

static void damage_and_a_newer_format_exit_with_4(void **state) {
  struct stat facts;
  record_hello();
  flip_byte(SEGMENT, 40);
  EXPECT_ERROR(4, "has a frame that fails its checksum", TURNBACK("goto", "rec", "last"));
  flip_byte(SEGMENT, 40);
  assert_int_equal(stat(SEGMENT, &facts) || truncate(SEGMENT, facts.st_size - 1), 0);
  /* A tick may have come before the end, and then the turns up to it replay first. */
  assert_contains(EXPECT(4, TURNBACK("replay", "rec")).err, "the end of its trace is missing");
  EXPECT(0, RUN("sed", "-i", "s/\"exit\": 0/\"exit\": 1/", "rec/manifest.json"));
  EXPECT_ERROR(4, "manifest.json fails its checksum", TURNBACK("info", "rec"));
  EXPECT(0, RUN("sed", "-i", "s/\"format\": 2/\"format\": 3/", "rec/manifest.json"));
  EXPECT_ERROR(4, "is of format 3", TURNBACK("info", "rec"));
  assert_int_equal(remove("rec/manifest.json") || remove("rec/manifest.copy.json"), 0);
  EXPECT_ERROR(4, "cannot read manifest.json", TURNBACK("info", "rec"));
}

static void break_criu(void) {
  setenv("TURNBACK_SNAPSHOTS", "criu", 1);
  setenv("TURNBACK_CRIU", "/bin/false", 1);
}

static void without_working_snapshots_record_says_so_once_and_goes_on(void **state) {
  struct result live =
      finish(start(break_criu, ARGV(built("cli/turnback"), "record", "-o", "rec", "--snapshot-every", "1ms", BANK)));
  assert_int_equal(count_of(EXPECT(0, live).err, "recording without snapshots"), 1);
  assert_contains(live.err, "To fix that");
  assert_true(json_is_null(at(TURNBACK_JSON("goto", "rec", "last"), "restored_from")));
  struct result doctor = EXPECT(5, finish(start(break_criu, ARGV(built("cli/turnback"), "doctor", "--json"))));
  assert_true(json_is_false(at(parse(doctor.out), "ok")));
}

static void an_inspect_that_crashes_is_named(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "oddities", "bad-inspect"));
  json_t *trouble = json_array_get(at(TURNBACK_JSON("goto", "rec", "2"), "troubles"), 0);
  assert_string_equal(text_at(trouble, "hook"), "inspect");
  assert_string_equal(text_at(trouble, "reason"), "crashed");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(a_program_that_cannot_run_leaves_no_recording),
      TEST(a_script_that_starts_nothing_leaves_no_recording),
      TEST(what_exists_is_never_overwritten),
      TEST(what_is_no_recording_is_refused),
      TEST(a_turn_out_of_range_gets_the_range),
      TEST(wrong_usage_gets_one_line),
      TEST(damage_and_a_newer_format_exit_with_4),
      TEST(without_working_snapshots_record_says_so_once_and_goes_on),
      TEST(an_inspect_that_crashes_is_named),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
