/* Records the service under load, with snapshots, and replays it with no database and no port. */
#include "tests/support/history.h"
#include "tests/support/network.h"

#include <inttypes.h>
#include <sys/socket.h>

#define REQUESTS QUICK_OR_FULL(50000U, 200000U)

static uint64_t in_flight(const json_t *view) {
  uint64_t count = 0;
  for (const char *const *actor = ARGV("gate", "flights", "bookings", "customers"); *actor; actor++)
    count += count_at(view, text("state.%s.in_flight", *actor));
  return count;
}

static struct result serve_clients(struct server airline) {
  const char *url = text("http://127.0.0.1:%d/rest/api/checkstatus", airline.port);
  json_t *load = parse(EXPECT(0, RUN(built("examples/acmeair/acmeair-load"), "--port", number(airline.port),
                                     "--connections", "16", "--requests", number(REQUESTS), "--transcript", "received"))
                           .out);
  printf("%s\n", dump(load));
  assert_true(count_at(load, "requests") >= REQUESTS && count_at(load, "failed") == 0);
  assert_string_equal(EXPECT(0, RUN("curl", "--silent", "--fail", "--noproxy", "*", url)).out, "OK");
  const char *report =
      EXPECT(0, RUN("wrk", "--duration", "1s", "--threads", "1", "--connections", "4", "--timeout", "60s", url)).out;
  assert_contains(report, "Requests/sec");
  assert_true(!strstr(report, " 0 requests in") && !strstr(report, "Non-2xx") && !strstr(report, "Socket errors"));
  return stop_server(airline);
}

/* Each snapshot's replay gives the replies that the one from exec ends with. */
static void replay_from_every_snapshot(const json_t *snapshots, const char *all_replies, uint64_t last_turn) {
  size_t index, under_load = 0;
  json_t *snapshot;
  json_array_foreach(snapshots, index, snapshot) {
    uint64_t turn = count_at(snapshot, "turn");
    struct result replay = EXPECT(0, TURNBACK("replay", "rec", "--from", turn > last_turn ? "end" : number(turn)));
    assert_null(strstr(replay.err, "replaying from the start"));
    assert_true(strlen(replay.out) <= strlen(all_replies));
    assert_true(strcmp(replay.out, all_replies + strlen(all_replies) - strlen(replay.out)) == 0);
    under_load += *replay.out && strlen(replay.out) < strlen(all_replies);
  }
  printf("%zu snapshots, %zu of them under load\n", json_array_size(snapshots), under_load);
  assert_true(under_load >= 2);
}

/* At a turn of the database, whose query at least is in flight. */
static void go_into_the_middle(uint64_t last_turn, const json_t *received) {
  const char *from = number(last_turn / 4), *to = number(last_turn / 4 + 2000);
  json_t *queries =
      parse_lines(EXPECT(0, TURNBACK("log", "rec", "--from", from, "--to", to, "--actor", "database", "--json")).out);
  const char *turn = number(count_at(json_array_get(queries, 0), "turn"));
  json_t *view = TURNBACK_JSON("goto", "rec", turn);
  printf("%" PRIu64 " queries in flight at turn %s\n", in_flight(view), turn);
  assert_true(in_flight(view) > 0);
  assert_int_equal(in_flight(TURNBACK_JSON("goto", "rec", "end")), 0);

  const char *before = EXPECT(0, TURNBACK("replay", "rec", "--to", turn)).out;
  const char *after = EXPECT(0, TURNBACK("replay", "rec", "--from", turn)).out;
  assert_part_of_history(received, text("%s%s", before, after), json_object_size(received));
}

static void every_reply_of_every_replay_is_the_one_that_the_client_received(void **state) {
  struct server airline = start_server("127.0.0.1:", ARGV(built("cli/turnback"), "record", "-o", "rec",
                                                          "--snapshot-every", QUICK_OR_FULL("1s", "2s"), ACMEAIR,
                                                          "--port", "0", "--db", "a.db", "--log-replies"));
  assert_int_equal(count_of(serve_clients(airline).err, "\n"), 2); /* "listening", and the summary */
  assert_int_equal(remove("a.db"), 0);
  AUTO_CLOSE int holder = hold_port(&airline.port);

  json_t *received = read_history(await_file("received")), *info = TURNBACK_JSON("info", "rec");
  const char *replies = EXPECT(0, TURNBACK("replay", "rec")).out;
  assert_true(json_object_size(received) >= REQUESTS);
  assert_part_of_history(received, replies, json_object_size(received));
  replay_from_every_snapshot(at(info, "snapshots"), replies, count_at(info, "last_turn"));
  go_into_the_middle(count_at(info, "last_turn"), received);
  assert_false(exists("a.db"));
  assert_int_equal(accept(holder, NULL, NULL), -1);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(every_reply_of_every_replay_is_the_one_that_the_client_received)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
