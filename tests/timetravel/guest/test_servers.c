/* Debian's own servers, under their real clients, for longer than their history is kept. */
#include "tests/support/guests.h"
#include "tests/support/network.h"

#include <signal.h>
#include <unistd.h>

#define ROUNDS QUICK_OR_FULL(3, 60)

static int port;

static int enter(void **state) {
  int problem = enter_scratch(state);
  port = 0;
  close(hold_port(&port));
  write_text("index.html", "<p>Hello</p>\n");
  setenv("LD_LIBRARY_PATH", built("servers/usr/lib/x86_64-linux-gnu"), 1);
  return problem;
}

#define START_SERVER(...) \
  START_TURNBACK("record", "-o", "rec", "--keep=1s", "--snapshot-every=500ms", "--audit=10%", "--", __VA_ARGS__)

static void await_port(void) {
  EXPECT(0, RUN("bash", "-c", "until : <>/dev/tcp/127.0.0.1/$0; do sleep 0.05; done", number(port)));
}

static void assert_survives_and_replays(struct job job, void (*load)(void), int exit_code, const char *in_log) {
  await_port();
  for (int i = 0; i < ROUNDS || count_at(TURNBACK_JSON("info", "rec"), "first_turn") == 1; i++) {
    assert_in_range(i, 0, ROUNDS + 60);
    load();
  }
  kill(job.pid, SIGTERM);
  const char *warning = strstr(EXPECT(exit_code, finish(job)).err, "turnback: warning");
  assert_string_equal(warning ? warning : "", "");

  AUTO_CLOSE int taken = hold_port(&port);
  json_t *info = assert_guest_is_exact();
  assert_true(snapshot_count(info) >= 2);
  EXPECT(0, RUN("bash", "-c", "grep -qF \"$1\" < <(\"$0\" log rec)", built("cli/turnback"), in_log));
}

static void load_redis(void) {
  EXPECT(0, RUN("redis-benchmark", "-p", number(port), "-n", "5000", "-r", "1000", "-t", "set,get,lpush,sadd,spop"));
  assert_string_equal(RUN("redis-cli", "-p", number(port), "eval", "return 6 * 7", "0").out, "42\n");
  assert_contains(RUN("redis-cli", "-p", number(port), "bgrewriteaof").out, "Background append only file rewriting");
  assert_string_equal(RUN("redis-cli", "-p", number(port), "flushall", "async").out, "OK\n");
  RUN("redis-cli", "-p", number(port), "bgsave", "schedule"); /* so a child may be at work when it stops */
}

static void redis(void **state) {
  assert_survives_and_replays(
      START_SERVER("redis-server", "--bind", "127.0.0.1", "--port", number(port), "--appendonly", "yes"), load_redis, 0,
      "SET");
}

static void load_web(void) {
  const char *said = EXPECT(0, RUN("wrk", "-t1", "-c8", "-d1", text("http://127.0.0.1:%d/index.html", port))).out;
  assert_false(strstr(said, "Non-2xx") || strstr(said, "Socket errors") || strstr(said, " 0 requests in"));
}

static void lighttpd(void **state) {
  const char *here = EXPECT(0, RUN("sh", "-c", "printf %s \"$PWD\"")).out;
  write_text("conf", text("server.document-root = \"%s\"\nserver.bind = \"127.0.0.1\"\nserver.port = %d\n"
                          "server.modules = (\"mod_accesslog\")\naccesslog.filename = \"%s/access.log\"\n",
                          here, port, here));
  assert_survives_and_replays(
      START_SERVER(built("servers/usr/sbin/lighttpd"), "-D", "-f", "conf", "-m", built("servers/usr/lib/lighttpd")),
      load_web, 0, "GET /index.html");
}

static void python_asyncio(void **state) {
  EXPECT(0, RUN("cp", text("%s/tests/subjects/guests/server.py", getenv("TEST_SOURCE")), "."));
  assert_survives_and_replays(START_SERVER("/usr/bin/python3", "server.py", number(port)), load_web, 0,
                              "GET /index.html");
}

static void load_memcached(void) {
  assert_contains(EXPECT(0, RUN("memcaslap", "-s", text("127.0.0.1:%d", port), "-t", "1s", "-X", "64")).out, "TPS: ");
  assert_string_equal(exchange(port, "set k 0 0 2\r\nhi\r\nget k\r\nquit\r\n"),
                      "STORED\r\nVALUE k 0 2\r\nhi\r\nEND\r\n");
}

/* As root, it goes on as another user. */
static void memcached_with_four_workers(void **state) {
  assert_survives_and_replays(START_SERVER(built("servers/usr/bin/memcached"), "-l", "127.0.0.1", "-p", number(port),
                                           "-t", "4", "-u", "nobody"),
                              load_memcached, 0, "VALUE ");
}

static void haproxy_with_two_workers(void **state) {
  write_text("conf", text("global\n nbthread 2\n maxconn 100\nfrontend web\n mode http\n timeout client 30s\n"
                          " bind 127.0.0.1:%d\n"
                          " http-request return content-type text/plain lf-string \"%%[date] %%[rand]\"\n",
                          port));
  assert_survives_and_replays(START_SERVER(built("servers/usr/sbin/haproxy"), "-f", "conf"), load_web, 128 + SIGTERM,
                              "GET /index.html");
}

#define SERVER_TEST(function) cmocka_unit_test_setup_teardown(function, enter, leave_scratch)

int main(void) {
  const struct CMUnitTest tests[] = {SERVER_TEST(redis), SERVER_TEST(lighttpd), SERVER_TEST(python_asyncio),
                                     SERVER_TEST(memcached_with_four_workers), SERVER_TEST(haproxy_with_two_workers)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
