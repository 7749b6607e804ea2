/* gdb on a replay, as editors drive it: by MI, and by the Debug Adapter Protocol. */
#include "tests/support/mystery.h"

#include "timetravel/gdb/packets.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *source(const char *path) {
  return text("%s/%s", getenv("TEST_SOURCE"), path);
}

static uint64_t line_of(const char *words) {
  return strtoull(EXPECT(0, RUN("grep", "-n", words, source("tests/subjects/mystery.c"))).out, NULL, 10);
}

/* ---- MI ---- */

struct session {
  struct job job;
  int commands;
};

static void talk_on_error_stream(void) {
  dup2(open("commands", O_RDONLY), STDIN_FILENO);
  dup2(STDERR_FILENO, STDOUT_FILENO);
}

static struct session start_mi(const char *turn) {
  assert_int_equal(mkfifo("commands", 0600), 0);
  int commands = open("commands", O_RDWR | O_CLOEXEC);
  return (struct session){
      start(talk_on_error_stream, ARGV(built("cli/turnback"), "goto", "rec", turn, "--gdb", "--", "-nx", "-i=mi")),
      commands};
}

static void tell(struct session session, const char *commands, const char *awaited) {
  assert_true(dprintf(session.commands, "%s", commands) > 0);
  await_words(session.job, awaited);
}

static const char *finish_mi(struct session session) {
  assert_true(dprintf(session.commands, "-gdb-exit\n") > 0);
  close(session.commands);
  const char *said = EXPECT(0, finish(session.job)).err;
  if (strstr(said, "^error") || strstr(said, "Python Exception"))
    fail_msg("%s", said);
  return said;
}

static const char *run_back_to_the_first_turn(const char *setting) {
  struct session session = start_mi("crash");
  tell(session, text("%s-break-insert mystery.c:on_start\n-exec-continue --reverse\n", setting),
       "*stopped,reason=\"breakpoint-hit\"");
  tell(session, "7-data-evaluate-expression $turn()\n", "7^done,value=\"1\"");
  return finish_mi(session);
}

static void mi_runs_back_into_the_first_epoch(void **state) {
  record_mystery("");
  assert_null(strstr(run_back_to_the_first_turn(""), "more history"));
}

static void mi_runs_back_into_an_epoch_with_other_addresses(void **state) {
  record_mystery("");
  drop_start_snapshot();
  assert_contains(run_back_to_the_first_turn("-gdb-set mi-async on\n"), "more history");
}

/* Only an asynchronous gdb takes a command while the program runs. The flag keeps a turn running for long. */
static void mi_async_can_be_chosen_and_a_run_interrupted(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--no-snapshots", SUBJECT, "unrecorded", "loop"));
  write_text("flag", "");
  struct session session = start_mi("3");
  tell(session, "1-gdb-set mi-async on\n2-exec-continue\n", "2^running");
  tell(session, "3-exec-interrupt\n", "signal-name=\"SIGINT\"");
  tell(session, "4-data-evaluate-expression $turn()\n", "4^done,value=\"3\"");
  finish_mi(session);
}

static void an_interruption_right_behind_a_packet_is_noticed_once(void **state) {
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
  struct line line = {.socket = ends[0]};
  assert_int_equal(write(ends[1], "$c#63\003", 6), 6);
  assert_string_equal(packet_take(&line), "c");
  assert_true(line_is_interrupted(&line));
  assert_false(line_is_interrupted(&line));
  free(line.packet.data);
  close(ends[0]);
  close(ends[1]);
}

/* ---- DAP ---- */

/* scripts/setup puts a gdb there if the system's is too old, and the client library too. */
static void use_private_tools(void) {
  setenv("PATH", text("%s:%s", built("gdb"), getenv("PATH")), 1);
  setenv("NODE_PATH", built("npm/node_modules"), 1);
}

/* The adapter is the script that docs/debugging.md gives. */
#define EDITOR(...)                                                                                              \
  (write_adapter(),                                                                                              \
   EXPECT(0, finish(start(use_private_tools, ARGV("node", source("tests/timetravel/gdb/editor.js"), "./adapter", \
                                                  source("tests/subjects/mystery.c"), __VA_ARGS__))))            \
       .out)

static void write_adapter(void) {
  write_text("adapter", text("#!/bin/sh\nexec '%s' goto rec crash --gdb -- -nx \"$@\"\n", built("cli/turnback")));
  assert_int_equal(chmod("adapter", 0700), 0);
}

static const char *stop(const char *how, const char *function, uint64_t line, const char *turn) {
  return text("%s in %s, line %s, turn %s.", how, function, number(line), number(turn_of(turn)));
}

static void an_editor_steps_back_and_runs_back_across_snapshots(void **state) {
  record_mystery("");
  uint64_t line = line_of("writes the coins"), opening = line_of("open_vault(\"old\"");
  const char *said = EDITOR(text("break %s", number(line)), "reverseContinue", "print $state(\"new\")->balance",
                            "reverseContinue", "print $state(\"new\")->balance", "stepBack instruction",
                            text("break %s", number(opening)), "reverseContinue", "next", "stepBack",
                            text("break %s", number(line)), "continue", "continue", "console goto-turn new:3");
  assert_in_order(said, "supportsStepBack: true", "launch: entry in on_go_on",
                  stop("reverseContinue: breakpoint", "on_deposit", line, "new:3"), "balance is 42.",
                  stop("reverseContinue: breakpoint", "on_deposit", line, "new:2"), "balance is -8.",
                  stop("stepBack: step", "on_deposit", line - 1, "new:2"),
                  stop("reverseContinue: breakpoint", "on_start", opening, "1"),
                  stop("next: step", "on_start", opening + 1, "1"), "stepBack: ", stop("", "on_start", opening, "1"),
                  stop("continue: breakpoint", "on_deposit", line, "old:1"),
                  stop("continue: breakpoint", "on_deposit", line, "new:1"), "goto in on_deposit",
                  text("turn %s.\ndone", number(turn_of("new:3"))));
}

static void an_editors_session_outlasts_a_change_of_addresses(void **state) {
  record_mystery("");
  drop_start_snapshot();
  uint64_t line = line_of("open_vault(\"old\"");
  assert_in_order(EDITOR(text("break %s", number(line)), "reverseContinue"), "launch: entry",
                  text("\n%s\ndone", stop("reverseContinue: breakpoint", "on_start", line, "1")));
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(mi_runs_back_into_the_first_epoch),
      TEST(mi_runs_back_into_an_epoch_with_other_addresses),
      TEST(mi_async_can_be_chosen_and_a_run_interrupted),
      TEST(an_interruption_right_behind_a_packet_is_noticed_once),
      TEST(an_editor_steps_back_and_runs_back_across_snapshots),
      TEST(an_editors_session_outlasts_a_change_of_addresses),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
