/* How much memory an idle actor takes, and whether replay's grows with the length of the recording. */
#include "tests/support/support.h"

#define ACTORS 1000000

static double bytes_in(const char *report, const char *label) {
  assert_contains(report, label);
  return 1024 * strtod(strstr(report, label) + strlen(label), NULL);
}

struct pair {
  double recorded, replayed;
};

static struct pair measure(const char *subject, uint64_t size, const char *label) {
  const char *rec = text("%s-%s", subject, number(size));
  struct result live = EXPECT(0, TURNBACK("record", "-o", rec, "--no-snapshots", "--audit=0", "--workers", "2", SUBJECT,
                                          subject, number(size)));
  struct result replay = EXPECT(0, TURNBACK("replay", rec));
  assert_string_equal(replay.out, live.out);
  assert_true(count_at(TURNBACK_JSON("info", rec), "last_turn") >= size);
  return (struct pair){bytes_in(live.err, label), bytes_in(replay.err, label)};
}

static void an_idle_actor_takes_under_300_bytes(void **state) {
  struct pair few = measure("crowd", 1, "VmRSS:"), many = measure("crowd", ACTORS, "VmHWM:");
  struct pair each = {(many.recorded - few.recorded) / ACTORS, (many.replayed - few.replayed) / ACTORS};
  printf("bytes an idle actor, of a million: %.0f recorded, %.0f replayed\n", each.recorded, each.replayed);
  assert_true(each.recorded < 300 && each.replayed < 300);
}

/* Even the shorter trace has to be long enough to fill the buffers through which it is read. */
static void replay_of_ten_times_the_turns_takes_at_most_a_fifth_more_memory(void **state) {
  double brief = measure("stream", 40000000, "VmHWM:").replayed,
         lengthy = measure("stream", 400000000, "VmHWM:").replayed;
  printf("replay's peak memory: %.2f MiB for 40 million turns, %.2f MiB for 400 million; ratio %.2f\n",
         brief / (1 << 20), lengthy / (1 << 20), lengthy / brief);
  assert_true(lengthy <= 1.2 * brief);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(an_idle_actor_takes_under_300_bytes),
      TEST(replay_of_ten_times_the_turns_takes_at_most_a_fifth_more_memory),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
