#include "tests/support/network.h"

#include <sys/socket.h>

#define COUNTERS built("examples/counters/counters")

static struct server record_counters(void) {
  return start_server("listening on port ",
                      ARGV(built("cli/turnback"), "record", "-o", "rec", "--no-snapshots", COUNTERS, "--port", "0"));
}

static void redis_clients_are_served_and_that_replays(void **state) {
  struct server server = record_counters();
  const char *port = number(server.port);
  for (const char *const *depth = ARGV("1", "16"); *depth; depth++)
    EXPECT(0, RUN("redis-benchmark", "-p", port, "-t", "incr", "-c", "32", "-n", "16384", "-P", *depth, "-q"));
  uint64_t count = strtoull(EXPECT(0, RUN("redis-cli", "-p", port, "get", "counter:__rand_int__")).out, NULL, 10);
  assert_int_equal(count, 2 * 16384);
  assert_string_equal(EXPECT(0, RUN("redis-cli", "-p", port, "decrby", "a b", "5")).out, "-5\n");
  stop_server(server);
  assert_string_equal(dump(at(TURNBACK_JSON("info", "rec"), "warnings")), "[]");
  EXPECT(0, TURNBACK("replay", "rec"));
}

static void answers_come_in_the_order_of_the_commands_however_those_are_split(void **state) {
  struct server server = record_counters();
  AUTO_CLOSE int client = connect_to(server.port);
  const char *commands =
      "*2\r\n$4\r\nINCR\r\n$1\r\na\r\nset b 9223372036854775807\r\nping\r\nincr b\r\n\r\nget c\nget a\n"
      "incrby c x\nincr\nfly\ndel a\ndel a\n";
  const char *answers = ":1\r\n+OK\r\n+PONG\r\n-ERR increment or decrement would overflow\r\n$-1\r\n$1\r\n1\r\n"
                        "-ERR value is not an integer or out of range\r\n-ERR wrong number of arguments\r\n"
                        "-ERR unknown command\r\n:1\r\n:0\r\n";
  send_text(client, commands);
  assert_string_equal(receive_until(client, ":0\r\n"), answers);
  for (const char *at = commands; *at; at++) {
    assert_true(send_bytes(client, at, 1));
    tb__sleep(MILLISECOND / 5);
  }
  shutdown(client, SHUT_WR);
  assert_string_equal(receive_until(client, NULL), answers);
  assert_string_equal(exchange(server.port, "incr z\r\nquit\r\nincr z\r\n"), ":1\r\n+OK\r\n");
  for (const char *const *bad = ARGV("*99\r\n", "*1\r\n$-1\r\n", "*1\r\n$1\r\nabc\r\n", text("%09000d", 0)); *bad;
       bad++)
    assert_string_equal(exchange(server.port, *bad), "-ERR Protocol error\r\n");
  stop_server(server);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(redis_clients_are_served_and_that_replays),
                                     TEST(answers_come_in_the_order_of_the_commands_however_those_are_split)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
