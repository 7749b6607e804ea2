#include "tests/support/support.h"

#include "tracer/recorder/coder.h"

/* Each entry as its kind and its id. */
static const char *code(struct coder *coder, const struct raw_entry *raw_entries, size_t count, uint64_t *turns) {
  static struct entry_context context;
  uint8_t bytes[4096] = {0}, *end = coder_settle(coder, coder_code(coder, raw_entries, count, bytes, turns));
  const char *words = "";
  for (const uint8_t *at = bytes; at && at < end;) {
    struct entry entry = {0};
    assert_non_null(at = entry_decode(at, &context, &entry));
    words = text("%s%c%" PRIu64 " ", words, "asmpecrnk"[entry.kind], entry.id);
  }
  return words;
}

static void like_turns_fold_and_a_late_end_is_picked_up(void **state) {
  struct raw_entry raw_entries[1003] = {0};
  struct coder coder = {0};
  uint64_t turns = 0;
  for (size_t i = 1; i <= 1000; i++)
    raw_entries[i] = (struct raw_entry){7, 9, .kind = RAW_MESSAGE, .method = 1, .end = i < 1000};
  assert_string_equal(code(&coder, raw_entries + 1, 1000, &turns), "a7 m9 r999 ");
  assert_true(turns == 1000 && coder.in_turn);
  raw_entries[1001] = raw_entry_of(RAW_SPAWN, UINT64_C(1) << 40);
  assert_string_equal(code(&coder, raw_entries + 1001, 1, &turns), "s1099511627776 ");
  raw_entries[1001].end = 1 + 5;
  assert_string_equal(code(&coder, raw_entries + 1002, 0, &turns), "n5 ");
  assert_true(turns == 1000 && !coder.in_turn);

  const struct raw_entry wide[] = {{0},
                                   raw_entry_of(RAW_STEP, 4),
                                   raw_entry_of(RAW_OPERAND, UINT64_C(1) << 33),
                                   raw_entry_of(RAW_OPERAND, 300),
                                   raw_entry_of(RAW_DIRECT, UINT64_C(1) << 34),
                                   raw_entry_of(RAW_SENT, 70000)};
  assert_string_equal(code(&coder, wide + 1, 5, &turns), "a8589934592 m17179869184 n70000 ");
}

static void a_raw_that_no_worker_writes_is_refused(void **state) {
  const struct raw_entry raw_entries[] = {{0}, raw_entry_of(RAW_FORESEEN - 1, 0)};
  assert_null(coder_code(&(struct coder){0}, raw_entries + 1, 1, (uint8_t[2 * CODED_ENTRY_MAX]){0}, &(uint64_t){0}));
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(like_turns_fold_and_a_late_end_is_picked_up),
                                     TEST(a_raw_that_no_worker_writes_is_refused)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
