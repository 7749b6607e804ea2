#include "tests/support/guests.h"

#include <unistd.h>

struct job start_held_guest(const char *name, const char *seconds) {
  write_text("go-on", "");
  return START_GUEST(name, seconds);
}

struct result release_guest(struct job job) {
  assert_int_equal(unlink("go-on"), 0);
  return finish(job);
}

struct result record_guest_past_snapshot(const char *name, const char *seconds) {
  struct job job = start_held_guest(name, seconds);
  await_recording("rec", 1, 1);
  return release_guest(job);
}

json_t *assert_guest_is_exact(void) {
  json_t *info = TURNBACK_JSON("info", "rec");
  assert_string_equal(dump(at(info, "warnings")), "[]");
  assert_string_equal(dump(at(info, "gaps")), "[]");
  EXPECT(0, RUN("find", ".", "-mindepth", "1", "-maxdepth", "1", "!", "-name", "rec", "-exec", "rm", "-r", "{}", "+"));
  uint64_t oldest = count_at(info, "first_turn");
  uint64_t starts[] = {oldest, snapshot_count(info) ? snapshot_turn(info, snapshot_count(info) - 1) : oldest};
  for (size_t i = 0; i < COUNT(starts); i++) {
    const char *said = EXPECT(0, TURNBACK("replay", "rec", "--from", number(starts[i]))).err;
    assert_contains(said, "replayed turns");
    assert_null(strstr(said, "warning"));
    assert_int_equal(count_at(TURNBACK_JSON("goto", "rec", number(starts[i])), "replayed_turns"), 0);
  }
  assert_true(json_is_true(at(TURNBACK_JSON("verify", "rec", "--audit"), "exact")));
  return info;
}
