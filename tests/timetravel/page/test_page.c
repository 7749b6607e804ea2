/* `turnback view`, in a real browser. */
#include "tests/support/browser.h"
#include "tests/support/mystery.h"
#include "tests/support/network.h"

#include <signal.h>
#include <sys/prctl.h>

struct view {
  struct job job;
  const char *address, *path;
  int port;
};

static void end_with_test(void) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static struct view start_view(const char *recording) {
  struct view view = {
      start(end_with_test, ARGV("sh", "-c", "exec \"$0\" view \"$1\" >&2", built("cli/turnback"), recording))};
  char *rest;
  view.port = (int)strtol(await_words(view.job, "http://127.0.0.1:"), &rest, 10);
  view.path = text("%.*s", (int)strcspn(rest, "\n"), rest);
  view.address = text("http://127.0.0.1:%d%s", view.port, view.path);
  return view;
}

static void stop_view(struct view view) {
  kill(view.job.pid, SIGINT);
  EXPECT(0, finish(view.job));
}

static void await_turn(uint64_t turn) {
  browser_await(text("new URLSearchParams(location.hash.slice(1)).get('turn') === '%" PRIu64
                     "' && document.body.ariaBusy === 'false'",
                     turn));
  assert_contains(browser_value("document.getElementById('command').textContent"), text(" %" PRIu64 " --gdb", turn));
}

static const char *cell(const char *table, const char *name, int column) {
  return browser_value(text("Array.from(document.querySelectorAll('#%s tr')).find(row => row.cells[0].textContent === "
                            "'%s').cells[%d].textContent",
                            table, name, column));
}

static void enter(const char *field, const char *words, bool shift) {
  browser_click(field, 0.3);
  browser_type(words);
  browser_press("Enter", shift);
}

static void from_the_banks_crash_it_steps_back_and_reads_the_balances_of_goto(void **state) {
  EXPECT(134, TURNBACK("record", "-o", "rec", "--snapshot-every", "100ms", BANK, "--bug"));
  uint64_t crash = turn_of("crash");
  struct view view = start_view("rec");
  browser_open();
  browser_visit(text("%s#turn=first", view.address));
  await_turn(1);
  browser_click("#crash", 0.5);
  await_turn(crash);
  assert_contains(browser_value("document.getElementById('turn').innerText"), "look_for_overdrafts");
  browser_picture("crash");
  for (int i = 0; i < 3; i++)
    browser_press("ArrowLeft", false);
  await_turn(crash - 3);
  json_t *truth = TURNBACK_JSON("goto", "rec", number(crash - 3));
  assert_contains(cell("states", "account7", 1), text("balance: %s,", dump(at(truth, "state.account7.balance"))));

  json_t *overdraft = TURNBACK_JSON("find", "rec", "--where", "*.balance < 0");
  uint64_t turn = count_at(overdraft, "turn");
  enter("#search", "first", false);
  await_turn(1);
  enter("#search", "*.balance < 0", false);
  await_turn(turn);
  assert_string_equal(cell("own", "balance", 1), dump(at(json_array_get(at(overdraft, "changes"), 0), "before")));
  assert_string_equal(cell("own", "balance", 2), dump(at(json_array_get(at(overdraft, "changes"), 0), "after")));
  assert_in_order(browser_value("document.getElementById('why').innerText"), "checked(", "get_balance(");
  browser_picture("large");
  browser_resize(390, 1000);
  await_turn(turn);
  browser_picture("small");
  browser_resize(1360, 800);

  const char *actor = text_at(overdraft, "actor.name");
  enter("#filter", actor, false);
  browser_press("ArrowLeft", false);
  await_turn(turn_of(text("%s:%" PRIu64, actor, count_at(overdraft, "actor.turn") - 1)));
  enter("#filter", "*", false);
  browser_click("#overview", 0.5);
  browser_await(text("Math.abs(location.hash.match(/\\d+/)[0] / %" PRIu64
                     " - 0.5) < 0.01 && document.body.ariaBusy === 'false'",
                     crash));
  const char *middle = browser_value("location.hash");
  browser_click("#lanes", 0.3);
  browser_await(text("location.hash !== '%s'", middle));
  browser_value("history.back()");
  browser_await(text("location.hash === '%s'", middle));
  enter("#search", "99999999999", false);
  browser_await("document.getElementById('status').textContent.includes('there is no turn')");
  enter("#search", "*.balanse < 0", false);
  browser_await("document.getElementById('status').textContent.includes('the nearest: balance')");
  enter("#search", "withdrew", false);
  browser_await("document.getElementById('status').textContent.includes('the nearest: withdraw')");
  browser_close();
  stop_view(view);
}

static void a_programs_text_stays_text_and_a_branch_shows_its_start(void **state) {
  EXPECT(0,
         TURNBACK("record", "-o", "<i>rec", "--no-snapshots", "--workers", "1", SUBJECT, "oddities", "show", "markup"));
  struct view view = start_view("<i>rec");
  browser_open();
  browser_visit(text("%s#turn=2", view.address));
  await_turn(2);
  assert_in_order(browser_value("document.body.innerText"), "-9223372036854775808",
                  "</td><img src=x onerror=", "'<i>rec' 2 --gdb", "a:b \\u001b[2J\\u009b\xef\xbf\xbd");
  assert_string_equal(browser_value("document.querySelectorAll('img, b, aside i').length"), "0");
  stop_view(view);

  EXPECT(0, TURNBACK("record", "-o", "bad", "--no-snapshots", "--workers", "1", SUBJECT, "oddities", "bad-inspect"));
  view = start_view("bad");
  browser_visit(text("%s#turn=2", view.address));
  await_turn(2);
  assert_contains(browser_value("document.getElementById('states').innerText"), "odd's inspect crashed");
  stop_view(view);

  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", "--workers", "1", RACES, "check-then-act"));
  EXPECT(1, TURNBACK("explore", "rec", "--from", "6", "-o", "bug"));
  view = start_view("bug");
  browser_visit(view.address);
  await_turn(count_at(TURNBACK_JSON("info", "bug"), "last_turn"));
  assert_contains(browser_value("document.getElementById('turn').innerText"), "Its check failed");
  browser_click("#fork", 0.5);
  await_turn(6);
  browser_picture("branch");
  browser_close();
  stop_view(view);
}

static void among_100000_actors_and_ten_million_turns_it_loads_only_what_is_in_view(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--snapshot-every", "100ms", built("examples/savina/savina"), "cobweb",
                     "--size", QUICK_OR_FULL("120000", "2500000")));
  uint64_t middle = count_at(TURNBACK_JSON("info", "rec"), "last_turn") / 2;
  struct view view = start_view("rec");
  browser_open();
  browser_visit(text("%s#turn=%" PRIu64, view.address, middle));
  await_turn(middle);
  for (int i = 0; i < 10; i++)
    browser_press("-", false);
  browser_press("ArrowRight", false);
  await_turn(middle + 1);
  assert_in_range(
      strtol(browser_value(
                 "performance.getEntriesByType('resource').filter(each => each.name.includes('/window')).length"),
             NULL, 10),
      10, 14);
  printf("the slowest request took %s ms\n",
         browser_value("Math.round(Math.max(...performance.getEntriesByType('resource').map(each => each.duration)))"));
  browser_picture("crowd");
  browser_close();
  stop_view(view);
}

static const char *get(struct view view, const char *path, const char *host) {
  return exchange(view.port, text("GET %s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n\r\n", path, host));
}

static const char *ask(struct view view, const char *question) {
  return get(view, text("%s%s", view.path, question), "localhost");
}

static void it_refuses_a_request_without_the_token_or_for_another_host(void **state) {
  descendants();
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", HELLO));
  struct view view = start_view("rec");
  const char *own = text("127.0.0.1:%d", view.port), *near_miss = text("/%c%s", view.path[1] ^ 1, view.path + 2);
  assert_response(get(view, view.path, own), 200, "default-src 'none'");
  assert_response(get(view, text("%sturn?turn=2", view.path), "localhost:1"), 200, "greet");
  for (const char *const *path = ARGV("/", "/overview", "/page.js", near_miss, text("%.33s", view.path)); *path; path++)
    assert_response(get(view, *path, own), 403, "");
  for (const char *const *host = ARGV("example.com", "127.0.0.1.example.com", "localhost:1@example.com", ""); *host;
       host++)
    assert_response(get(view, view.path, *host), 403, "");
  assert_response(get(view, text("%s../manifest.json", view.path), own), 404, "");
  assert_response(get(view, text("%sturn?turn=%%ff%%1b", view.path), own), 400, "problem");
  assert_response(get(view, text("%swindow?from=x", view.path), own), 400, "problem");
  assert_response(get(view, text("%ssearch?turn=1&for=a.<", view.path), own), 400, "problem");
  EXPECT_ERROR(2, "choose another", TURNBACK("view", "rec", "--port", number(view.port)));
  EXPECT_ERROR(2, "--port takes", TURNBACK("view", "rec", "--port", "65536"));
  stop_view(view);
  assert_nothing_is_left();
}

static void the_page_and_an_export_cross_a_gap(void **state) {
  struct job job = START_SERVICE("loud", "--snapshot-every", "1h");
  json_t *info, *gap;
  await_recording("rec", 10, 0);
  kill(recorder_of(job), SIGSTOP);
  kill((pid_t)strtol(await_file("pid"), NULL, 10), SIGUSR1);
  await_file("much");
  kill(recorder_of(job), SIGCONT);
  AWAIT_INFO(info, (gap = json_array_get(at(info, "gaps"), 0)) && !json_is_null(at(gap, "last_turn")));
  stop_service(job);
  uint64_t before = count_at(gap, "first_turn") - 1, after = count_at(gap, "last_turn") + 1;
  assert_contains(
      EXPECT(0, TURNBACK("export", "rec", "--from", number(before), "--to", number(after), "-o", "trace")).err,
      "are missing, because");
  assert_int_equal(count_of(await_file("trace"), "\"ph\":\"X\""), 2);
  struct view view = start_view("rec");
  assert_response(ask(view, text("turn?turn=%" PRIu64, before)), 200, "\"after\"");
  assert_response(ask(view, text("why?turn=%" PRIu64, after)), 200, "chain");
  assert_response(ask(view, text("window?from=%" PRIu64, after - 1)), 200, text("[{\"turn\":%" PRIu64 ",", after));
  assert_response(ask(view, text("search?turn=%" PRIu64, before)), 200, text("\"turn\":%" PRIu64, after));
  stop_view(view);
}

static void it_shows_warnings_and_a_turns_calls(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "oddities", "cycles"));
  struct view view = start_view("rec");
  browser_open();
  browser_visit(text("%s#turn=1", view.address));
  await_turn(1);
  assert_contains(browser_value("document.getElementById('warnings').innerText"), "rdtsc");
  assert_contains(browser_value("document.getElementById('calls').innerText"),
                  "access(\"<b>absent\", F_OK) = -1 ENOENT");
  browser_picture("warning");
  browser_close();
  stop_view(view);
}

static void it_shows_the_usable_turns_of_a_damaged_recording(void **state) {
  record_mystery("");
  EXPECT(0, RUN("sh", "-c",
                "echo x >>rec/manifest.json; for file in \"$(ls rec/trace/* | tail -1)\" \"$(ls rec/snapshots/*.json | "
                "tail -1)\"; do truncate -s 20 \"$file\"; done"));
  struct view view = start_view("rec");
  assert_response(ask(view, "overview"), 200, "damaged");
  assert_response(ask(view, "turn?turn=2"), 200, "\"after\"");
  assert_response(ask(view, "turn?turn=last"), 400, "damaged");
  stop_view(view);
}

static void it_shows_the_threads_of_a_program_without_tb_run(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", built("tests/guest"), "shopping"));
  struct view view = start_view("rec");
  browser_open();
  browser_visit(text("%s#turn=first", view.address));
  await_turn(1);
  enter("#search", "shop.orders == 7", false);
  await_turn(turn_of("keeper:8"));
  assert_in_order(browser_value("document.getElementById('states').innerText"), "guest", "main at ", "keeper",
                  "keep_shop at ");
  assert_contains(browser_value("document.getElementById('calls').innerText"), "clock_nanosleep(");
  browser_picture("threads");
  browser_close();
  stop_view(view);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(it_refuses_a_request_without_the_token_or_for_another_host),
                                     TEST(from_the_banks_crash_it_steps_back_and_reads_the_balances_of_goto),
                                     TEST(a_programs_text_stays_text_and_a_branch_shows_its_start),
                                     TEST(the_page_and_an_export_cross_a_gap),
                                     TEST(it_shows_warnings_and_a_turns_calls),
                                     TEST(it_shows_the_threads_of_a_program_without_tb_run),
                                     TEST(it_shows_the_usable_turns_of_a_damaged_recording),
                                     TEST(among_100000_actors_and_ten_million_turns_it_loads_only_what_is_in_view)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
