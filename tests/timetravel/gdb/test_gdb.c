/* Real gdb, on a replay. */
#include "tests/support/mystery.h"

#include "timetravel/controller/controller.h"
#include "timetravel/gdb/packets.h"
#include "timetravel/gdb/registers.h"
#include "timetravel/gdb/stopping.h"
#include "timetravel/gdb/tracee.h"
#include "timetravel/syntax/units.h"
#include "tracer/format/files.h"

#include <signal.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static void merge_outputs(void) {
  dup2(STDOUT_FILENO, STDERR_FILENO);
}

static const char *gdb(const char *turn, const char *script) {
  write_text("commands", script);
  const char *said = EXPECT(0, finish(start(merge_outputs, ARGV(built("cli/turnback"), "goto", "rec", turn, "--gdb",
                                                                "--", "-nx", "-batch", "-x", "commands"))))
                         .out;
  assert_null(strstr(said, "Python Exception"));
  return said;
}

static const char *end_of_history(void) {
  long version = strtol(EXPECT(0, RUN("gdb", "-nx", "-batch", "-ex", "output $_gdb_major")).out, NULL, 10);
  return version < 16 ? "No more reverse-execution history" : "Reached end of recorded history";
}

#define TURN "printf \"in turn %d.\\n\", $turn()\n"

static const char *in_turn(const char *name) {
  return text("in turn %s.", number(turn_of(name)));
}

/* The new vault was allocated during its epoch, and the old one's epoch starts at exec: both are elsewhere there. */
static void a_watch_at_the_crash_leads_back_to_the_last_write_in_an_earlier_epoch(void **state) {
  json_t *info = record_mystery("");
  assert_true(turn_of("new:3") < snapshot_turn(info, 1) && turn_of("old:1") < snapshot_turn(info, 0));
  const char *said =
      gdb("crash", "watch -l $state(\"new\")->balance\nreverse-continue\n" TURN "rc\n" TURN "continue\n" TURN
                   "delete\ngoto-turn crash\nwatch -l $state(\"old\")->balance\nreverse-continue\n" TURN);
  assert_in_order(said, "on_go_on", "Old value = 42\nNew value = -8", "writes the balance", in_turn("new:3"),
                  "Old value = -8\nNew value = 42", "writes the balance", in_turn("new:2"),
                  "Old value = 42\nNew value = -8", in_turn("new:2"), "Old value = 7\nNew value = 0",
                  "writes the balance", in_turn("old:1"));
  assert_null(strstr(said, end_of_history()));
}

static void a_watch_follows_memory_from_malloc_and_an_expression(void **state) {
  record_mystery("");
  assert_in_order(gdb("crash",
                      "watch -l $state(\"old\")->drawer->coins\nwatch $state(\"new\")->drawer->coins\nrc\n" TURN
                      "delete 2\nrc\n" TURN "goto-turn crash\nrc\n" TURN),
                  "Old value = 3\nNew value = 2", "writes the coins", in_turn("new:3"), "Old value = 1\nNew value = 0",
                  "writes the coins", in_turn("old:1"), "Old value = 1\nNew value = 0", in_turn("old:1"));
}

static void a_watch_needs_no_debug_registers(void **state) {
  record_mystery("plain");
  setenv("TURNBACK_NO_DEBUG_REGISTERS", "1", 1);
  const char *said = gdb("new:1", "watch -l $state(\"new\")->balance\nc\nc\nc\nc\nrc\n" TURN);
  const char *reads = DEBUG("gdb -nx -batch -ex 'rwatch flag_exists' -ex c\n", "rec").out;
  unsetenv("TURNBACK_NO_DEBUG_REGISTERS");
  assert_in_order(said, "New value = 42", "New value = -8", "New value = 42", "signal SIGABRT", "New value = -8",
                  "writes the balance", in_turn("new:3"));
  assert_contains(reads, "only changes can be watched");
}

static void breakpoints_survive_every_move(void **state) {
  record_mystery("");
  assert_in_order(gdb("crash", "break mystery.c:on_deposit if ((struct deposit *)args)->amount > 0\nrc\n" TURN
                               "rc\n" TURN "rc\n" TURN "rc\n" TURN "continue\n" TURN "goto-turn new:2\ncontinue\n" TURN
                               "continue\nbacktrace\ncontinue\n" TURN "reverse-continue\n" TURN),
                  "Breakpoint 1, on_deposit", in_turn("new:3"), in_turn("new:1"), in_turn("old:1"), end_of_history(),
                  "in turn 1.", in_turn("old:1"), in_turn("new:3"), "signal SIGABRT", "abort", "tell_chapter",
                  end_of_history(), in_turn("crash"), in_turn("new:3"));
}

static void turns_and_instructions_are_stepped_either_way(void **state) {
  record_mystery("plain");
  uint64_t turn = turn_of("new:2");
  const char *said =
      gdb("new:2", "set $start = $pc\nstepi 4\nreverse-stepi 4\nprint $pc == $start\n"
                   "set var $state(\"new\")->balance = 1000\nprint check_vault(state)\nprint word_is(0, \"plain\")\n"
                   "finish\nprint $state(\"new\")->balance\nreverse-step\nreverse-finish\n"
                   "next-turn\n" TURN "prev-turn 2\n" TURN "next-turn rogue\nturnback state new\n"
                   "goto-turn new:1\nwhy 2\n");
  assert_in_order(said, "#0  on_deposit", "$1 = 1\n", "$2 = 0x0\n", "$3 = true\n", "$4 = -8\n", "on_deposit",
                  "turn_handle", text("in turn %s.", number(turn + 1)), text("in turn %s.", number(turn - 1)),
                  "#0  on_poke", "balance: 42", "from narrator, which spawned it", "<- go_on()");
}

/* Without a debugger, a replay runs such turns in a loop of its own. */
static void foreseen_turns_are_told_apart(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--workers", "1", built("examples/savina/savina"), "counting", "--size",
                     "200000"));
  assert_in_order(gdb("150000", "set $count = *self\nbreak on_increment if *self == $count + 100\nc\n" TURN "delete\n"
                                "watch -l *self\nrc\n" TURN "delete\nnext-turn 70\n" TURN),
                  "in turn 150100.", "in turn 150099.", "in turn 150169.");
}

static void a_forced_return_does_not_outlast_its_turn(void **state) {
  record_mystery("plain");
  assert_in_order(
      gdb("new:1", "break mystery.c:on_deposit\nreturn\nc\n" TURN "c\n" TURN "print $state(\"new\")->balance\n"),
      "so it is undone", in_turn("new:1"), in_turn("new:2"), "$1 = 42");
}

static void a_run_back_that_stops_short_says_why(void **state) {
  record_mystery("");
  drop_start_snapshot();
  assert_in_order(gdb("crash", "break mystery.c:on_start\nwith exec-direction reverse -- continue\nrc\n" TURN
                               "goto-turn 9\nset can-use-hw-watchpoints 0\nwatch flag_exists\nrc\n"),
                  "there is more history", "in turn 1.", "a software watchpoint goes back only");
}

static void variables_of_the_thread_can_be_read(void **state) {
  record_mystery("");
  assert_in_order(gdb("crash",
                      "print tb__worker->actor->state == state\ngoto-turn 3\nprint tb__worker->actor->state == state\n"
                      "print &errno == ((int *(*)(void))__errno_location)()\n"),
                  "$1 = 1\n", "$2 = 1\n", "$3 = 1\n");
}

static void vector_and_x87_registers_can_be_read_and_written(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "vectors"));
  assert_in_order(gdb("1", "break *filled\nc\nprint/x $ftag\nprint $st1\n"), "$1 = 0x1fff\n", "$2 = 1\n");
  if (__builtin_cpu_supports("avx"))
    assert_in_order(gdb("1", "break *filled\nc\nprint $ymm3.v8_int32\nset var $ymm3.v8_int32[7] = 99\n"
                             "maintenance flush register-cache\nprint $ymm3.v8_int32\n"),
                    "$1 = {1, 2, 3, 4, 5, 6, 7, 8}", "$2 = {1, 2, 3, 4, 5, 6, 7, 99}");
  if (__builtin_cpu_supports("avx512f"))
    assert_in_order(gdb("1", "break *filled\nc\nprint $zmm4.v16_int32\nprint $zmm20.v16_int32\nprint/d $k2\n"),
                    "$1 = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}",
                    "$2 = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}", "$3 = 7");
}

/* This machine may lack some of them. */
static void gdb_accepts_the_description_of_every_set_of_registers(void **state) {
  AUTO_FREE char *description = registers_describe(UINT64_MAX);
  write_text("target.xml", description);
  struct result result = EXPECT(
      0, RUN("gdb", "-nx", "-batch", "-ex", "set tdesc filename target.xml", "-ex", "maintenance print registers"));
  assert_string_equal(result.err, "");
  assert_in_order(result.out, "k7 ", "zmm31 ");
}

static void ctrl_c_between_two_stops_is_not_lost(void **state) {
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
  AUTO_CLOSE int ours = ends[0], theirs = ends[1];
  struct line line = {.socket = ours};
  assert_true(dprintf(theirs, "\003$c#63") > 0);
  assert_string_equal(packet_take(&line), "c");
  assert_true(line.interrupted);
  free(line.packet.data);
}

static bool interrupting;

static bool is_interrupting(void) {
  return interrupting;
}

static void show_nothing(const char *activity, uint64_t done, uint64_t total) {}

/* Only some of the interruptions meet a trap that is under way. */
static void an_interruption_that_meets_a_trap_leaves_the_replay_exact(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "stream", "10000"));
  struct controller controller = {.setting.observer =
                                      &(struct observer){.progress = show_nothing, .interrupted = is_interrupting}};
  struct tracee tracee = {0};
  json_auto_t *layout = NULL;
  sigset_t children;
  sigemptyset(&children);
  sigaddset(&children, SIGCHLD);
  sigprocmask(SIG_BLOCK, &children, NULL);
  assert_int_equal(controller_open(&controller, "rec") || controller_goto(&controller, 1) ||
                       replay_list(&controller.replay, LIST_LAYOUT, NULL, &layout) ||
                       tracee_start(&tracee, &controller.replay, &(struct move){.target = UINT64_MAX}),
                   0);
  struct trap origin = {TRAP_CODE, json_count(json_array_get(layout, 0), "turn_run"), 1};
  assert_int_equal(tracee_arm(&tracee, &origin, 1, NULL), STATUS_OK);
  enum status status = STATUS_OK;
  for (interrupting = true; !tracee.ended && (status == STATUS_OK || status == STATUS_INTERRUPTED);)
    status = tracee_advance(&tracee);
  interrupting = false;
  uint64_t reached = tracee.replay.status_page->turn;
  tracee_close(&tracee);
  assert_int_equal(reached, controller.recording.last_turn + 1);
  controller_close(&controller);
  sigprocmask(SIG_UNBLOCK, &children, NULL);
}

static void exit_with_signal(int signal) {
  _exit(signal);
}

static void a_process_that_is_stopped_at_a_signal_still_gets_it(void **state) {
  void (*former)(int) = signal(SIGSYS, exit_with_signal);
  pid_t pid = fork();
  if (pid == 0)
    _exit((int)sleep(60));
  signal(SIGSYS, former);
  assert_int_equal(ptrace(PTRACE_SEIZE, pid, NULL, NULL) || kill(pid, SIGSYS) ||
                       waitid(P_PID, (id_t)pid, &(siginfo_t){0}, WSTOPPED | WNOWAIT),
                   0);
  int wait_status = stop_between_signals(pid);
  assert_true(WIFSTOPPED(wait_status));
  assert_int_equal(ptrace(PTRACE_DETACH, pid, NULL, NULL), 0);
  assert_int_equal(waitpid(pid, &wait_status, 0), pid);
  assert_int_equal(wait_status, W_EXITCODE(SIGSYS, 0));
}

static void a_wrong_name_gets_the_nearest_and_gdb_goes_on(void **state) {
  record_mystery("plain");
  assert_in_order(
      DEBUG("gdb -nx -batch -ex 'print $state(\"nwe\")' -ex 'goto-turn 0' -ex 'next-turn 3'\n", "rec", "5").out,
      "there is no actor 'nwe'; the nearest: old", "there is no turn 0", "before turn 8", "before turn 8");
}

static void symbols_come_from_the_stored_program(void **state) {
  EXPECT(0, RUN("cp", SUBJECT, "a <program>"));
  EXPECT(128 + SIGABRT,
         TURNBACK("record", "-o", "rec", "--workers", "1", "--snapshot-every=1h", "./a <program>", "mystery"));
  EXPECT(0, RUN("cp", HELLO, "a <program>"));
  assert_in_order(gdb("crash", "break mystery.c:on_deposit\nrc\nrc\nrc\nrc\n" TURN
                               "print *$state(\"old\")\ngoto-turn crash\nc\nbt\n"),
                  "#0  on_go_on", in_turn("old:1"), "{balance = 0", "abort", "mystery.c");
  assert_in_order(EXPECT(0, TURNBACK("goto", "rec", "crash")).out, "the turn crashes in:", "abort in libc",
                  "on_go_on at ", "mystery.c:");
}

static void the_banks_crash_leads_back_to_the_line_that_last_wrote_a_balance(void **state) {
  EXPECT(128 + SIGABRT, TURNBACK("record", "-o", "rec", "--snapshot-every", "50ms", BANK, "--bug"));
  json_t *last = TURNBACK_JSON("find", "rec", "--changed", "account3.balance");
  assert_in_order(gdb("crash", "watch -l $state(\"account3\")->balance\nreverse-continue\n" TURN),
                  text("New value = %s", dump(at(last, "state.account3.balance"))), "account->balance ",
                  "= request->amount;", text("in turn %s.", number(count_at(last, "turn"))));
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(a_watch_at_the_crash_leads_back_to_the_last_write_in_an_earlier_epoch),
      TEST(a_watch_follows_memory_from_malloc_and_an_expression),
      TEST(a_watch_needs_no_debug_registers),
      TEST(breakpoints_survive_every_move),
      TEST(turns_and_instructions_are_stepped_either_way),
      TEST(foreseen_turns_are_told_apart),
      TEST(a_forced_return_does_not_outlast_its_turn),
      TEST(a_run_back_that_stops_short_says_why),
      TEST(variables_of_the_thread_can_be_read),
      TEST(vector_and_x87_registers_can_be_read_and_written),
      TEST(gdb_accepts_the_description_of_every_set_of_registers),
      TEST(ctrl_c_between_two_stops_is_not_lost),
      TEST(an_interruption_that_meets_a_trap_leaves_the_replay_exact),
      TEST(a_process_that_is_stopped_at_a_signal_still_gets_it),
      TEST(a_wrong_name_gets_the_nearest_and_gdb_goes_on),
      TEST(symbols_come_from_the_stored_program),
      TEST(the_banks_crash_leads_back_to_the_line_that_last_wrote_a_balance),
  };
  if (getenv("TEST_UNPRIVILEGED")) /* what differs is tracing, restoring and reading the stored program */
    cmocka_set_test_filter("*_from_*");
  return cmocka_run_group_tests(tests, NULL, NULL);
}
