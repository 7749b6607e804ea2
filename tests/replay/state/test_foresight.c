/* Turns that the trace only counts. TEST_SOAK=1 tries many more programs. */
#include "tests/support/random.h"
#include "tests/support/recordings.h"

#include "replay/state/merge.h"

#include <fcntl.h>
#include <signal.h>

#define BLOCK_TURNS UINT64_C(64)

struct survey {
  uint64_t foreseen, lists;
  uint64_t some_turn; /* a foreseen one in the second half, with foreseen ones around it */
};

static struct survey survey_of(const char *path) {
  uint64_t last = count_at(TURNBACK_JSON("info", path), "last_turn"), in_a_row = 0;
  AUTO_CLOSE int folder = open(path, O_RDONLY | O_CLOEXEC);
  struct survey survey = {0};
  struct merge merge;
  assert_int_equal(tb__merge_open(&merge, folder, 1), STATUS_OK);
  for (uint64_t number = 1; number <= last; number++) {
    struct recorded_turn turn;
    assert_int_equal(tb__merge_next(&merge, &turn), STATUS_OK);
    for (struct entry step = {0}; step.kind != ENTRY_SENT;)
      assert_int_equal(tb__merge_step(&merge, &step), STATUS_OK);
    survey.foreseen += turn.is_foreseen;
    survey.lists += turn.lists_queue;
    in_a_row = turn.is_foreseen ? in_a_row + 1 : 0;
    if (!survey.some_turn && number > last / 2 && in_a_row >= 300)
      survey.some_turn = number - 150;
  }
  tb__merge_close(&merge);
  return survey;
}

static const char *actors_at(const char *path, const char *turn) {
  return dump(at(TURNBACK_JSON("goto", path, turn), "state"));
}

static struct result record_swarm(const char *workers, uint64_t seed, const char *turns, const char *mishap) {
  EXPECT(0, RUN("rm", "-rf", "rec"));
  return TURNBACK("record", "-o", "rec", "--workers", workers, "--snapshot-every", "100ms", SUBJECT, "swarm",
                  number(seed), turns, mishap);
}

static void swarms_replay_exactly_from_the_start_and_from_snapshots(void **state) {
  uint64_t foreseen[3] = {0}, lists[3] = {0};
  for (uint64_t seed = 1, dice = 0; seed <= QUICK_OR_FULL(6, 150); seed++) {
    printf("seed %" PRIu64 "\n", seed);
    const char *live = EXPECT(0, record_swarm(number(1 + seed % 3), seed, "2000000", "")).out;
    json_t *info = TURNBACK_JSON("info", "rec");
    assert_string_equal(dump(at(info, "warnings")), "[]");
    assert_string_equal(EXPECT(0, TURNBACK("replay", "rec", "--from-start")).out, live);
    for (size_t i = 0; i < snapshot_count(info); i++) {
      const char *turn = number(snapshot_turn(info, i) +
                                draw_below(&dice, count_at(info, "last_turn") + 1 - snapshot_turn(info, i)) / 8);
      assert_string_equal(actors_at("rec", turn),
                          dump(at(TURNBACK_JSON("goto", "rec", turn, "--from-start"), "state")));
    }
    struct survey survey = survey_of("rec");
    foreseen[seed % 3] += survey.foreseen;
    lists[seed % 3] += survey.lists;
  }
  for (size_t i = 0; i < COUNT(foreseen); i++)
    printf("on %zu workers, %" PRIu64 " turns were foreseen, in %" PRIu64 " stretches\n", i + 1, foreseen[i], lists[i]);
  assert_true(foreseen[0] > 2000000 && lists[0] > 100); /* with more workers, it depends on what the governor finds */
}

/* For another program no digest is compared at a cut, so nothing else comes between the turns on its two sides. */
static void a_stretch_ends_at_a_snapshot_with_no_digest(void **state) {
  const char *live = NULL;
  for (uint64_t turns = 4000000; !live || snapshot_count(TURNBACK_JSON("info", "rec")) < 2; turns *= 2) {
    assert_in_range(turns, 0, 1000000000);
    live = EXPECT(0, record_swarm("1", 1, number(turns), "")).out;
  }
  assert_string_equal(EXPECT(0, TURNBACK("replay", "rec", "--program", SUBJECT)).out, live);
}

static void a_turn_that_crashes_is_named(void **state) {
  EXPECT(128 + SIGABRT, record_swarm("1", 1, "1000000", "crash"));
  assert_true(survey_of("rec").foreseen > 100000);
  assert_contains(text_at(TURNBACK_JSON("goto", "rec", "crash"), "actor.name"), "hive");
  assert_contains(EXPECT(0, TURNBACK("replay", "rec")).err, "SIGABRT");
}

/* The other worker wakes, and takes the rest of the queue. */
static void a_turn_that_is_killed_is_named_though_others_have_gone_on(void **state) {
  for (const char *const *workers = ARGV("1", "2"); *workers; workers++) {
    EXPECT(0, RUN("rm", "-rf", "rec", "stuck"));
    struct job job =
        START_TURNBACK("record", "-o", "rec", "--workers", *workers, SUBJECT, "swarm", "2", "1000000", "stick");
    pid_t program = (pid_t)strtol(await_file("stuck"), NULL, 10);
    tb__sleep(300 * MILLISECOND);
    kill(program, SIGKILL);
    EXPECT(128 + SIGKILL, finish(job));
    assert_contains(text_at(TURNBACK_JSON("goto", "rec", "last"), "actor.name"), "hive");
    assert_contains(EXPECT(0, TURNBACK("log", "rec", "--from", "last", "--calls")).out, "announce");
  }
}

static uint64_t turn_after(const char *message, const char *words) {
  assert_contains(message, words);
  return strtoull(strstr(message, words) + strlen(words), NULL, 10);
}

static void a_divergence_is_located_within_a_block_and_no_turn_after_it_is_shown(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--workers", "1", "--no-snapshots", "--audit", "0", SUBJECT, "swarm", "3",
                     "1000000", "stray"));
  uint64_t turns = count_at(TURNBACK_JSON("info", "rec"), "last_turn");
  write_text("flag", "");
  uint64_t named = turn_after(EXPECT(3, TURNBACK("replay", "rec")).err, "diverged at turn ");
  assert_in_range(named, turns / 3, 2 * turns / 3);
  const char *before = number(named - 2 * BLOCK_TURNS), *strayed = actors_at("rec", before);
  EXPECT(3, TURNBACK("goto", "rec", number(named + 1)));
  EXPECT(0, RUN("rm", "flag"));
  assert_string_equal(actors_at("rec", before), strayed);
}

static const char *free_run_of(const char *path, uint64_t turn, const char *strategy) {
  EXPECT(0, RUN("rm", "-rf", "branch"));
  EXPECT(0, TURNBACK("replay", path, "--to", number(turn), "--then-free", "--strategy", strategy, "--max-turns", "3000",
                     "-o", "branch"));
  return EXPECT(0, TURNBACK("log", "branch", "--from", number(turn - 100))).out;
}

/* On one worker, this program always takes the same course. With checksums, none of its turns is foreseen. */
static void free_runs_are_the_same_as_if_every_turn_had_been_written(void **state) {
  const char *savina = built("examples/savina/savina");
  EXPECT(0, TURNBACK("record", "-o", "rec", "--workers", "1", savina, "big", "--size", "1000"));
  EXPECT(0, TURNBACK("record", "-o", "whole", "--workers", "1", "--checksums", savina, "big", "--size", "1000"));
  uint64_t turn = survey_of("rec").some_turn;
  assert_true(turn > 0);
  assert_int_equal(survey_of("whole").foreseen, 0);
  for (const char *const *strategy = ARGV("follow", "delay"); *strategy; strategy++)
    assert_string_equal(free_run_of("rec", turn, *strategy), free_run_of("whole", turn, *strategy));
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(swarms_replay_exactly_from_the_start_and_from_snapshots),
                                     TEST(a_stretch_ends_at_a_snapshot_with_no_digest),
                                     TEST(a_turn_that_crashes_is_named),
                                     TEST(a_turn_that_is_killed_is_named_though_others_have_gone_on),
                                     TEST(a_divergence_is_located_within_a_block_and_no_turn_after_it_is_shown),
                                     TEST(free_runs_are_the_same_as_if_every_turn_had_been_written)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
