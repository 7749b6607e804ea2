/* What the tests share: a scratch folder, running commands, and reading their JSON.
 *
 * Everything that these return lasts until the test ends. */
#ifndef TESTS_SUPPORT_H
#define TESTS_SUPPORT_H

#include "snapshot/store/document.h"

#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

#include <cmocka.h>

/* A test that runs in an empty folder of its own. */
#define TEST(function) cmocka_unit_test_setup_teardown(function, enter_scratch, leave_scratch)
int enter_scratch(void **state);
int leave_scratch(void **state);

const char *text(const char *format, ...) PRINTF(1, 2);
const char *number(uint64_t value);

/* The first in CI, and the second with TEST_SOAK=1. */
#define QUICK_OR_FULL(quick, full) (getenv("TEST_SOAK") ? (full) : (quick))

/* A sanitizer makes each process many times slower to start, and needs no repeats to see the same code. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define PLAIN_OR_SANITIZED(plain, sanitized) (sanitized)
#else
#define PLAIN_OR_SANITIZED(plain, sanitized) (plain)
#endif

/* Paths in the build folder, which TEST_BUILD names. */
const char *built(const char *path);
#define BANK built("examples/bank/bank")
#define HELLO built("examples/hello/hello")
#define ACMEAIR built("examples/acmeair/acmeair")
#define RAFT built("examples/raft/raft")
#define RACES built("examples/races/races")
#define SUBJECT built("tests/subject")

struct result {
  int code; /* 128 + N for signal N */
  const char *out, *err;
};

struct job {
  pid_t pid;
  int out, err;
};

/* `prepare`, unless NULL, runs in the child. A command that hangs fails the test. */
struct job start(void (*prepare)(void), const char *const *argv);
struct result finish(struct job job);

#define ARGV(...) ((const char *const[]){__VA_ARGS__, NULL})
#define RUN(...) finish(start(NULL, ARGV(__VA_ARGS__)))
#define START_TURNBACK(...) start(NULL, ARGV(built("cli/turnback"), __VA_ARGS__))
#define TURNBACK(...) finish(START_TURNBACK(__VA_ARGS__))

/* Fails, showing what the command said, unless it exited with that code. */
#define EXPECT(code, result) expect_code(code, result, __FILE__, __LINE__)
struct result expect_code(int code, struct result result, const char *file, int line);

/* The same; and the command printed one line, on standard error, which has `words` in it. */
#define EXPECT_ERROR(code, words, result) expect_error(code, words, result, __FILE__, __LINE__)
void expect_error(int code, const char *words, struct result result, const char *file, int line);

#define assert_contains(haystack, needle) check_contains(haystack, needle, __FILE__, __LINE__)
void check_contains(const char *haystack, const char *needle, const char *file, int line);

#define assert_json_equal(a, b) assert_string_equal(dump(a), dump(b))
const char *dump(const json_t *value);
json_t *parse(const char *json);

/* Follows a path of keys such as "actor.name". It must be there. */
json_t *at(const json_t *value, const char *path);
uint64_t count_at(const json_t *value, const char *path);
const char *text_at(const json_t *value, const char *path);

#define TURNBACK_JSON(...) parse(EXPECT(0, TURNBACK(__VA_ARGS__, "--json")).out)

/* An array of the objects that `log --json` prints. */
json_t *parse_lines(const char *lines);

size_t count_of(const char *haystack, const char *needle);
bool exists(const char *path);
void write_text(const char *path, const char *content);
void flip_byte(const char *path, off_t offset);

/* Waits for a file with a line in it, and returns its content. */
const char *await_file(const char *path);

/* Waits until the job has written a line with `words` to standard error, and returns what follows them. */
const char *await_words(struct job job, const char *words);

/* Waits until a growing recording can be read up to that turn, and has that many snapshots. Returns its info. */
json_t *await_recording(const char *path, uint64_t turn, size_t snapshots);

#endif
