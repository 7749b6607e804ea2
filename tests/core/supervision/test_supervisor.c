#include "tests/support/script.h"

#include <turnback/supervisor.h>

TB_MESSAGE(step, (void (*)(const struct step *), function), (tb_ref, ref), (int, number));

/* What the running scene does when one of its actors hears of a stop, or starts. Set before the run. */
static void (*on_any_stop)(const struct tb_stopped *stopped);
static void (*on_any_start)(int number);
static void (*opening)(void);

static const tb_class extra_class, trapping_class;

static void on_step(int *number, const struct step *step) {
  step->function(step);
}

static void on_start(int *number, const struct tb_start *message) {
  on_any_start(*number);
}

static void on_stopped(int *number, const struct tb_stopped *stopped) {
  note("%s", stopped->failed ? (const char *)tb_blob_data(stopped->reason) : "stopped");
  if (on_any_stop)
    on_any_stop(stopped);
}

static void on_killed(int *number, const struct tb_killed *killed) {
  note("trapped:%s", (const char *)tb_blob_data(killed->reason));
}

TB_HANDLERS(extra_handlers, int, (step, on_step), (tb_start, on_start), (tb_stopped, on_stopped));
static const tb_class extra_class = {.name = "extra", TB_HANDLED_BY(extra_handlers)};

TB_HANDLERS(trapping_handlers, int, (step, on_step), (tb_stopped, on_stopped), (tb_killed, on_killed));
static const tb_class trapping_class = {.name = "trapping", TB_HANDLED_BY(trapping_handlers)};

static void open_scene(const struct step *step) {
  opening();
}

static void begin(const struct run *run) {
  TB_SEND(tb_spawn(&trapping_class, NULL), step, open_scene);
}

static void assert_scene(void (*first)(void), void (*child_starts)(int), const char *expected) {
  opening = first;
  on_any_start = child_starts;
  assert_plays(begin, expected);
  on_any_stop = NULL;
}

static void stop(const struct step *step) {
  tb_stop();
}

static void fail_now(const struct step *step) {
  tb_fail("broken");
}

static void say_number(const struct step *step) {
  note("%d", step->number);
}

static void say_error(const struct step *step) {
  note("error:%s", tb_error() ? tb_error() : "none");
}

static void say_and_fail(const struct step *step) {
  tb_fail("broken");
  TB_SEND(step->ref, step, say_number, .number = 7);
}

static tb_ref watched_extra(void) {
  tb_ref extra = tb_spawn(&extra_class, NULL);
  tb_watch(extra);
  return extra;
}

static void watch_a_stop(void) {
  TB_SEND(watched_extra(), step, stop);
}

static void watch_a_failure(void) {
  TB_SEND(watched_extra(), step, say_and_fail, tb_self());
}

static void watch_a_kill(void) {
  tb_kill(watched_extra(), "enough");
}

static void watch_too_late(void) {
  tb_ref extra = tb_spawn(&extra_class, NULL);
  TB_SEND(extra, step, fail_now);
  tb_watch(extra);
  tb_watch((tb_ref){0});
}

static void watch_and_unwatch(void) {
  tb_ref extra = watched_extra();
  tb_unwatch(extra);
  TB_THEN(TB_ASK(extra, step, fail_now), step, say_error);
}

static void kill_itself(void) {
  tb_kill(tb_self(), "please");
}

static void a_watcher_hears_once_and_last_why_an_actor_stopped(void **state) {
  assert_scene(watch_a_stop, NULL, "stopped");
  assert_scene(watch_a_failure, NULL, "7 broken");
  assert_scene(watch_a_kill, NULL, "enough");
  assert_scene(watch_too_late, NULL, "stopped stopped");
  assert_scene(watch_and_unwatch, NULL, "error:broken");
  assert_scene(kill_itself, NULL, "trapped:please");
}

static _Atomic int starts[3];

static tb_ref supervise(size_t count, tb_restarts restarts) {
  static const int numbers[] = {0, 1, 2};
  tb_child children[COUNT(numbers)];
  for (size_t i = 0; i < COUNT(numbers); i++) {
    children[i] = (tb_child){&extra_class, &numbers[i], "child"};
    starts[i] = 0;
  }
  tb_ref supervisor = tb_supervise(children, count, &restarts);
  tb_watch(supervisor);
  return supervisor;
}

static void count_start(int number) {
  starts[number]++;
}

static void say_starts(const struct tb_stopped *stopped) {
  note("%d%d%d", starts[0], starts[1], starts[2]);
}

static void close_it(const struct step *step) {
  tb_close(step->ref);
}

/* What is sent before the supervisor has heard of the failure goes to the old child, so this asks until one answers. */
static void close_once_it_is_back(const struct step *step) {
  if (tb_error())
    TB_THEN(TB_PIPE_ASK(tb_supervised(step->ref, 1), step, close_it, step->ref), step, close_once_it_is_back,
            step->ref);
}

static void fail_the_second(bool all) {
  tb_ref supervisor = supervise(3, (tb_restarts){all});
  TB_THEN(TB_PIPE_ASK(tb_supervised(supervisor, 1), step, fail_now), step, close_once_it_is_back, supervisor);
}

static void restart_one(void) {
  fail_the_second(false);
}

static void restart_all(void) {
  fail_the_second(true);
}

static void one_child_or_all_are_started_again(void **state) {
  on_any_stop = say_starts;
  assert_scene(restart_one, count_start, "stopped 121");
  on_any_stop = say_starts;
  assert_scene(restart_all, count_start, "stopped 222");
}

static void fail_at_start(int number) {
  starts[number]++;
  if (!number)
    tb_fail("no disk");
}

static void stop_at_start(int number) {
  starts[number]++;
  tb_stop();
}

static void supervise_two(void) {
  supervise(2, (tb_restarts){.most = 4, .period = 3600 * TB_SECOND});
}

#define GIVING_UP "there were too many restarts; the last to fail was child, because no disk"

static void a_supervisor_gives_up_past_its_rate_and_ends_when_its_children_are_done(void **state) {
  on_any_stop = say_starts;
  assert_scene(supervise_two, fail_at_start, "trapped:" GIVING_UP " " GIVING_UP " 510");
  on_any_stop = say_starts;
  assert_scene(supervise_two, stop_at_start, "stopped 110");
}

static void ask_for_a_stranger(void) {
  tb_ref supervisor = supervise(1, (tb_restarts){0});
  TB_THEN(tb_supervised(supervisor, 1), step, say_error);
  tb_close(supervisor);
}

static void watch_it(const struct step *step) {
  tb_watch(step->ref);
}

static void own_and_fail(const struct step *step) {
  tb_ref supervisor = tb_supervise(&(tb_child){&extra_class}, 1, NULL);
  TB_SEND(step->ref, step, watch_it, supervisor);
  tb_fail("broken");
}

static void fail_an_owner(void) {
  TB_SEND(tb_spawn(&extra_class, NULL), step, own_and_fail, tb_self());
}

static void a_supervisor_does_not_outlive_an_owner_that_fails(void **state) {
  assert_scene(fail_an_owner, count_start, "stopped");
  assert_scene(ask_for_a_stranger, count_start, "error:the supervisor has no such child stopped");
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(a_watcher_hears_once_and_last_why_an_actor_stopped),
                                     TEST(one_child_or_all_are_started_again),
                                     TEST(a_supervisor_gives_up_past_its_rate_and_ends_when_its_children_are_done),
                                     TEST(a_supervisor_does_not_outlive_an_owner_that_fails)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
