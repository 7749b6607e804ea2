/* How little of a large heap that changes slowly each later snapshot stores. */
#include "tests/support/recordings.h"

static void the_median_later_snapshot_takes_at_most_a_twentieth_of_the_first(void **state) {
  EXPECT(0, TURNBACK("record", "-o", "rec", "--snapshot-every", "1s", BANK, "--ballast", "200", "--seconds", "30"));
  json_t *info = TURNBACK_JSON("info", "rec");
  uint64_t bytes[64];
  size_t count = snapshot_count(info);
  assert_in_range(count, 5, COUNT(bytes));
  for (size_t i = 0; i < count; i++)
    bytes[i] = count_at(json_array_get(at(info, "snapshots"), i), "bytes");
  uint64_t later = median(bytes + 1, count - 1);
  printf("%zu snapshots: the first %.1f MiB, the median of the rest %.1f MiB; %.1f%%\n", count,
         (double)bytes[0] / MEBIBYTE, (double)later / MEBIBYTE, 100.0 * (double)later / (double)bytes[0]);
  assert_true(bytes[0] >= 200 * MEBIBYTE && later <= bytes[0] / 20);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(the_median_later_snapshot_takes_at_most_a_twentieth_of_the_first)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
