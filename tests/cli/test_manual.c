/* The manual is true of an installed copy: its commands run and its code compiles as they are written. */
#include "tests/support/mystery.h"
#include "tests/support/network.h"

#include <glob.h>
#include <unistd.h>

static const char *page_text(const char *page) {
  return await_file(text("%s/%s", getenv("TEST_SOURCE"), page));
}

/* Moves `*rest` past the next block of that language, and returns it; or NULL. */
static const char *next_block(const char **rest, const char *language) {
  const char *fence = text("```%s\n", language), *start = strstr(*rest, fence);
  if (!start)
    return NULL;
  start += strlen(fence);
  *rest = strstr(start, "```\n") + 3;
  return text("%.*s", (int)(*rest - 3 - start), start);
}

static void install(void) {
  EXPECT(0, RUN("sh", "-c", "meson install -C \"$0\" --no-rebuild --quiet --destdir \"$PWD/root\"", built("")));
  assert_int_equal(symlink(built(""), "build"), 0);
}

/* With nothing of the build's but its CRIU. */
static struct result run_installed(const char *script) {
  return RUN("bash", "-euo", "pipefail", "-c",
             text("exec 2>&1; export PKG_CONFIG_SYSROOT_DIR=$PWD/root PARALLEL_HOME=$PWD\n"
                  "prefix=$(dirname \"$(dirname \"$(find \"$PWD/root\" -path '*/bin/turnback')\")\")\n"
                  "export PATH=$prefix/bin:$PATH TURNBACK_CRIU=${TURNBACK_CRIU:-$PWD/build/criu/criu}\n"
                  "export PKG_CONFIG_PATH=$(find \"$prefix\" -name pkgconfig)\n"
                  "export LD_LIBRARY_PATH=$(dirname \"$PKG_CONFIG_PATH\")\n%s",
                  script));
}

/* Runs all of a page's `sh` blocks as one script. */
static const char *follow_page(const char *page, const char *script) {
  install();
  for (const char *rest = page_text(page), *block; (block = next_block(&rest, "sh"));)
    script = text("%s%s", script, block);
  struct result result = run_installed(script);
  if (result.code)
    fail_msg("exit code %d after:\n%s", result.code, result.out);
  return result.out;
}

static const char *first_program(const char *page) {
  return next_block(&(const char *){page_text(page)}, "c");
}

static void the_readme_works(void **state) {
  const char *rest = page_text("README.md");
  write_text("app.c", next_block(&rest, "c"));
  write_text("visits.c", next_block(&rest, "c"));
  assert_contains(page_text("examples/hello/hello.c"), first_program("README.md"));
  const char *said = follow_page("README.md", "set +e; trap 'echo \"exit code $?\"' ERR\n");
  assert_in_order(said, "exit code 134", "look_for_overdrafts", " -> -", "packed", "Hello, world!", "<- greeted(",
                  "Welcome, Grace!", "Welcome, Grace!", "replayed turns 1 to 1", "\"names.txt\", O_RDONLY) = ");
  assert_false(exists("visits.log"));
  assert_int_equal(count_of(said, "\nexit code"), 1);
}

static void the_first_program_works(void **state) {
  write_text("tally.c", first_program("docs/first-program.md"));
  assert_in_order(follow_page("docs/first-program.md", ""), "the sum is 500000500000", "and 1 snapshot", "sum: 5050",
                  "tally:44721", "wrote");
}

static void the_tutorial_ends_at_the_race(void **state) {
  assert_in_order(follow_page("docs/debugging.md", ""), "exit code 134",
                  "the turn crashes in:", "look_for_overdrafts at ", "<- withdraw(", ".balance: ", " -> -", "why 3",
                  "<- withdraw(", "<- checked(", "<- get_balance()", "reverse-continue", "breakpoint 1: account",
                  ".balance: ", "Old value", "= request->amount;");
}

static void exploring_leads_from_a_passing_run_to_a_regression_test(void **state) {
  assert_in_order(follow_page("docs/exploring.md", ""), "exit code 1", "hall took count_seats() from bob",
                  "take_seat()", "20 runs from turn", "none failed", "exit code 1", "vote is copied",
                  "100 runs from turn 1; none failed", "ran free", "shards found it", "exit code 134");
}

static void a_recording_moves_as_production_says(void **state) {
  assert_in_order(follow_page("docs/production.md", "turnback record -o rec build/examples/bank/bank\n"), "packed",
                  "<- closed(");
}

/* On a port that is free, and with nothing left running if a step fails. */
static void redis_goes_back_from_its_crash_to_the_command_that_changed_a_variable(void **state) {
  int port = 0;
  close(hold_port(&port));
  const char *prelude = text("on_port() { command \"${@/#6399/%d}\"; }\n"
                             "redis-cli() { on_port redis-cli \"$@\"; }\n"
                             "redis-benchmark() { on_port redis-benchmark \"$@\"; }\n"
                             "turnback() { on_port turnback \"$@\"; }\n"
                             "trap 'redis-cli -p 6399 shutdown nosave 2>/dev/null || true' EXIT\n",
                             port);
  const char *said = follow_page("docs/any-program.md", prelude);
  assert_in_order(said, "PONG", "killed by SIGSEGV", "packed", "<- epoll_wait: fd ", "bio_close_file",
                  "the turn crashes in:", "debugCommand", "Old value = 50", "New value = 10", "configSetCommand",
                  "server[11]: 10 -> 50", "hz\\r\\n$2\\r\\n50", "+OK");
  assert_null(strstr(said, "turnback: warning"));
}

static void every_sample_compiles_and_the_static_libraries_link(void **state) {
  glob_t pages;
  size_t count = 0;
  install();
  assert_int_equal(glob(text("%s/docs/*.md", getenv("TEST_SOURCE")), 0, NULL, &pages), 0);
  for (size_t i = 0; i < pages.gl_pathc; i++)
    for (const char *rest = await_file(pages.gl_pathv[i]), *block; (block = next_block(&rest, "c"));)
      write_text(text("sample%zu.c", count++), block);
  globfree(&pages);
  assert_true(count >= 4);
  EXPECT(0, run_installed("cc -c -Wall -Wno-unused-function -Werror sample*.c $(pkg-config --cflags turnback)\n"
                          "rm \"$LD_LIBRARY_PATH\"/*.so\n"
                          "cc -D_GNU_SOURCE \"$TEST_SOURCE\"/tests/subjects/web.c $(pkg-config --static --cflags "
                          "--libs turnback-http)"));
}

static void every_command_and_flag_is_in_the_manual_the_man_page_and_the_completion(void **state) {
  install();
  const char *manual = page_text("docs/commands.md");
  const char *man = EXPECT(0, run_installed("sed 's/\\\\-/-/g' \"$prefix/share/man/man1/turnback.1\"")).out;
  const char *complete =
      ". \"$prefix/share/bash-completion/completions/turnback\"; COMP_WORDS=(turnback %s); COMP_CWORD=%d\n"
      "_turnback turnback; printf '%%s\\n' \"${COMPREPLY[@]}\"";
  const char *names = EXPECT(0, run_installed(text(complete, "''", 1))).out;
  assert_int_equal(count_of(names, "\n"), count_of(EXPECT(0, TURNBACK("--help")).out, "\n  ") - 2);
  for (; *names; names = strchr(names, '\n') + 1) {
    const char *name = text("%.*s", (int)strcspn(names, "\n"), names), *help = EXPECT(0, TURNBACK(name, "--help")).out;
    const char *own = strstr(manual, text("\n`turnback %s ", name)),
               *mans = strstr(man, text(".SS turnback %s\n", name));
    const char *flags = EXPECT(0, run_installed(text(complete, text("%s --", name), 2))).out;
    assert_true(own && mans);
    while (strncmp(own, "\n## ", 4) != 0)
      own--;
    own = text("%.*s", (int)(strstr(own + 1, "\n## ") - own), own);
    assert_int_equal(count_of(flags, "\n"), count_of(strstr(help, "\noptions:"), "\n  -"));
    for (; strcmp(flags, "--help\n") != 0; flags = strchr(flags, '\n') + 1) {
      assert_contains(own, text("%.*s", (int)strcspn(flags, "\n"), flags));
      assert_contains(mans, text(" %.*s", (int)strcspn(flags, "\n"), flags));
    }
  }
}

static const char *completions(const char *words) {
  return EXPECT(0, RUN("bash", "-c",
                       text(". \"$TEST_SOURCE/cli/turnback.bash\"; COMP_WORDS=(turnback %s)\n"
                            "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _turnback \"$0\"; echo -n \"${COMPREPLY[*]}\"",
                            words),
                       built("cli/turnback")))
      .out;
}

static void completion_tells_operands_from_options(void **state) {
  assert_string_equal(completions("goto --json ''"), "");
  assert_string_equal(completions("goto --json rec c"), "crash");
  assert_string_equal(completions("why --limit 3 rec c"), "crash");
  assert_string_equal(completions("log rec --from = l"), "last");
  assert_string_equal(completions("record -o rec --ch"), "--checksums --chaos");
  assert_string_equal(completions("record ./program --ch"), "");
  assert_string_equal(completions("replay rec --strategy d"), "delay");
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(the_readme_works),
                                     TEST(completion_tells_operands_from_options),
                                     TEST(the_first_program_works),
                                     TEST(the_tutorial_ends_at_the_race),
                                     TEST(exploring_leads_from_a_passing_run_to_a_regression_test),
                                     TEST(a_recording_moves_as_production_says),
                                     TEST(redis_goes_back_from_its_crash_to_the_command_that_changed_a_variable),
                                     TEST(every_sample_compiles_and_the_static_libraries_link),
                                     TEST(every_command_and_flag_is_in_the_manual_the_man_page_and_the_completion)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
