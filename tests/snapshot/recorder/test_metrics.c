/* What an operator sees: the file of --metrics, and the history that `info` gives. */
#include "tests/support/recordings.h"

#include <math.h>
#include <signal.h>
#include <sys/stat.h>

#define TRIES 3000

/* `name` may be followed by the labels after the first. NAN if there is no such sample. */
static double metric(const char *name, const char *labels) {
  for (const char *line = await_file("m.prom"); (line = strstr(line, text("\nturnback_%s{", name))); line++) {
    const char *value = memrchr(line, '}', (size_t)(strchr(line + 1, '\n') - line));
    if (strncmp(value - strlen(labels), labels, strlen(labels)) == 0)
      return strtod(value + 1, NULL);
  }
  return NAN;
}

static void await_metric(const char *name, const char *labels, double least) {
  for (int tries = 0; !(metric(name, labels) >= least); tries++, tb__sleep(20 * MILLISECOND))
    if (tries == TRIES)
      fail_msg("%s%s never came to %g:\n%s", name, labels, least, await_file("m.prom"));
}

static void assert_promtool_accepts_it(void) {
  struct result checked = RUN("sh", "-c", "PATH=$PATH:$0 exec promtool check metrics <m.prom", built("promtool"));
  assert_string_equal(EXPECT(0, checked).err, "");
}

static void keep_files_private(void) {
  umask(077);
}

static void the_file_follows_snapshots_audits_and_gaps(void **state) {
  struct job job = start_service(keep_files_private, "", ARGV("--snapshot-every", "1h", "--metrics", "m.prom"));
  await_metric("recording", "", 1);
  await_metric("audits_total", "\"exact\"", 1);
  take_snapshot();
  await_metric("snapshots_total", "\"stored\"", 1);
  assert_true(metric("snapshot_info", text("\"%s\"", kind_here())) == 1);
  assert_true(metric("gaps_total", "") == 0 && metric("warnings", "") == 0);
  await_metric("last_snapshot_age_seconds", "", 1);
  assert_true(metric("history_seconds", "") > metric("last_snapshot_age_seconds", ""));
  assert_true(metric("expected_history_seconds", "") == 600);
  assert_promtool_accepts_it();

  kill(recorder_of(job), SIGKILL);
  await_metric("snapshots_total", "\"stored\"", 2);
  stop_service(job);
  json_t *info = TURNBACK_JSON("info", "rec");
  assert_true(metric("recording", "") == 0);
  assert_true(metric("gaps_total", "") == 1 && metric("recorder_restarts_total", "") == 1);
  assert_true(metric("turns_total", "") == (double)count_at(info, "last_turn"));
  assert_true(metric("size_bytes", "") == (double)count_at(info, "bytes.total"));
  double pause = json_real_value(at(json_array_get(at(info, "snapshots"), 0), "pause_ms")) / 1000;
  assert_true(pause > 0 && metric("longest_pause_seconds", "") >= 0.999 * pause);
  assert_true(metric("pause_seconds_count", "") >= 3 && metric("pause_seconds_sum", "") > pause);
  assert_false(exists("m.prom.partial"));
  assert_string_equal(EXPECT(0, RUN("stat", "--format=%a", "m.prom")).out, "644\n");
}

static void a_divergence_shows_and_any_name_stays_a_label(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "a\"} 1\n\\\xff", "--metrics", "m.prom", built("tests/habits"), "cycles"));
  assert_true(metric("audits_total", "\"diverged\"") == 1 && metric("warnings", "") >= 1);
  assert_promtool_accepts_it();
}

static void a_bad_place_for_the_file_is_refused_before_anything_runs(void **state) {
  assert_int_equal(mkfifo("pipe", 0600), 0);
  EXPECT_ERROR(2, "cannot write nowhere/m.prom", TURNBACK("record", "-o", "rec", "--metrics", "nowhere/m.prom", HELLO));
  for (const char *const *path = ARGV(".", "", "pipe"); *path; path++)
    EXPECT_ERROR(2, "--metrics takes an ordinary file", TURNBACK("record", "-o", "rec", "--metrics", *path, HELLO));
  assert_false(exists("rec"));
}

/* A steady gush would make an epoch as large as its snapshot is slow, and what is held would swing as widely. */
static void add_an_epoch(void) {
  write_text("gulp", "");
  for (int tries = 0; exists("gulp"); tries++, tb__sleep(20 * MILLISECOND))
    assert_true(tries < TRIES);
  take_snapshot();
}

static void info_says_which_bound_limits_the_history(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "calm", "--keep", "90s", SUBJECT, "random", "7", "2000", "3000"));
  assert_contains(EXPECT(0, TURNBACK("info", "calm")).out, "there is room for the 90 s of --keep");

  struct job job = START_SERVICE("gushing", "--max-size", "40M", "--snapshot-every", "1h");
  for (int i = 0; i < 24; i++)
    add_an_epoch();
  stop_service(job);
  json_t *info = TURNBACK_JSON("info", "rec");
  assert_true(count_at(info, "first_turn") > 1);
  assert_string_equal(text_at(info, "history.bound"), "max-size");
  /* In bytes, so that the machine's speed drops out. */
  double expected =
      json_real_value(at(info, "history.expected_seconds")) * (double)count_at(info, "history.bytes_per_second");
  uint64_t held = count_at(info, "bytes.total") - count_at(info, "bytes.files") -
                  count_at(json_array_get(at(info, "snapshots"), 0), "bytes");
  assert_in_range((uint64_t)expected, held * 3 / 4, held * 5 / 4);
  assert_contains(EXPECT(0, TURNBACK("info", "rec")).out, "of --max-size hold about");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(the_file_follows_snapshots_audits_and_gaps),
      TEST(a_divergence_shows_and_any_name_stays_a_label),
      TEST(a_bad_place_for_the_file_is_refused_before_anything_runs),
      TEST(info_says_which_bound_limits_the_history),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
