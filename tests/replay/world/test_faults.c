/* Each kind of fault is off unless asked for, breaks a program that cannot bear it, and is told by `diff`. */
#include "tests/support/mystery.h"
#include "tests/support/network.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

static void record_fragile(const char *kind) {
  int port = 0;
  AUTO_CLOSE int listener = hold_port(&port);
  struct job job =
      START_TURNBACK("record", "-o", kind, "--workers", "1", "--no-snapshots", SUBJECT, "fragile", kind, number(port));
  if (strncmp(kind, "stream-", strlen("stream-")) == 0 || strncmp(kind, "socket-", strlen("socket-")) == 0) {
    assert_int_equal(poll(&(struct pollfd){listener, POLLIN}, 1, 60000), 1);
    AUTO_CLOSE int peer = accept(listener, NULL, NULL);
    send_text(peer, "hello\n");
  }
  EXPECT(0, finish(job));
}

/* It takes that many faults, and nothing else. */
static void assert_breaks(const char *kind, const char *faults, const char *words, uint64_t count) {
  const char *branch = text("%s.branch", kind);
  record_fragile(kind);
  assert_int_equal(count_at(TURNBACK_JSON("explore", kind, "--strategy", "follow", "--runs", "8"), "faults"), 0);
  json_t *found = parse(
      EXPECT(1, TURNBACK("explore", kind, "--faults", faults, "--strategy", "follow", "-o", branch, "--json")).out);
  assert_int_equal(count_at(found, "departures"), count);
  assert_in_order(EXPECT(0, TURNBACK("diff", kind, branch)).out, words, "was killed by SIGABRT");
  assert_contains(EXPECT(0, TURNBACK("replay", branch)).err, "was killed by SIGABRT");
  EXPECT(1, TURNBACK("replay", branch, "--program", SUBJECT, "--then-free"));
}

static void the_disk_fails(void **state) {
  assert_breaks("full", "disk", "failed with ENOSPC (fragile, data)", 1);
  assert_breaks("short-write", "disk", "of 7 bytes (fragile, data)", 1);
  assert_breaks("bad-read", "disk", "the read in turn ", 1);
  assert_breaks("bad-sync", "disk", "the fsync in turn ", 1);
  assert_breaks("wrapped", "disk", "(fragile, whole)", 1);
  assert_string_equal(await_file("data"), "hello\n");
}

static void the_network_fails(void **state) {
  assert_breaks("stream-refused", "net", "was refused", 1);
  assert_breaks("stream-retry", "net", "was refused", 1);
  assert_breaks("stream-reset", "net", "was reset by its peer", 1);
  assert_breaks("stream-split", "net", "of 6 bytes came, and the rest later", 1);
  assert_breaks("socket-refused", "net", "the connect in turn 1 failed with ECONNREFUSED", 1);
  assert_breaks("socket-split", "net", "of 6 bytes, and the rest came later", 1);
}

static void clocks_and_actors_fail_and_so_does_what_the_program_names(void **state) {
  assert_breaks("clock", "clock", "jumped back by", 1);
  assert_breaks("late", "clock", " s late", 1);
  assert_breaks("actor", "actor", "counter failed after turn", 1);
  assert_breaks("custom", "custom", "fragile met the fault \"the cache is cold\"", 1);
}

static void a_program_that_bears_them_all_passes(void **state) {
  for (const char *const *kind = ARGV("sound", "stream-sound", "socket-sound"); *kind; kind++) {
    record_fragile(*kind);
    json_t *tally = TURNBACK_JSON("explore", *kind, "--faults", "all", "--runs", PLAIN_OR_SANITIZED("400", "100"));
    assert_true(count_at(tally, "faults") > 0);
    assert_int_equal(count_at(tally, "left_recording"), 0);
  }
}

static void only_the_kinds_that_are_named_come_and_the_seed_decides_where(void **state) {
  record_fragile("full");
  assert_contains(EXPECT(0, TURNBACK("explore", "full", "--faults", "net,actor", "--runs", "50")).err,
                  "no run met a fault");
  const char *one =
      EXPECT(1, TURNBACK("explore", "full", "--faults", "all", "--keep-going", "--runs", "200", "--jobs", "1")).out;
  assert_string_equal(
      one,
      EXPECT(1, TURNBACK("explore", "full", "--faults", "all", "--keep-going", "--runs", "200", "--jobs", "3")).out);
  EXPECT_ERROR(2, "no faults of the kind 'moon'", TURNBACK("explore", "full", "--faults", "disk,moon"));
  EXPECT_ERROR(2, "no faults of the kind ''", TURNBACK("explore", "full", "--faults", ""));
  EXPECT_ERROR(2, "does not go with --faults", TURNBACK("explore", "full", "--faults", "disk", "--strategy", "dpor"));
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(the_disk_fails), TEST(the_network_fails), TEST(clocks_and_actors_fail_and_so_does_what_the_program_names),
      TEST(a_program_that_bears_them_all_passes), TEST(only_the_kinds_that_are_named_come_and_the_seed_decides_where)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
