/* The governor against made-up programs, each a rate for every width. */
#include "tests/support/support.h"

#include "core/sched/governor.h"

#define WINDOWS 2000

/* The share of the windows, in percent, that had that width. */
static unsigned share_of(struct governor *governor, uint64_t (*rate)(unsigned width), unsigned wanted) {
  unsigned width = governor->trial ? governor->trial : governor->width, count = 0;
  for (int i = 0; i < WINDOWS; i++) {
    width = tb__govern(governor, rate(width));
    assert_in_range(width, 1, governor->workers);
    count += width == wanted;
  }
  return 100 * count / WINDOWS;
}

static uint64_t contended(unsigned width) {
  return 40000000 / width;
}

static uint64_t parallel(unsigned width) {
  return 1000000 * (uint64_t)width;
}

static uint64_t best_at_four(unsigned width) {
  return width <= 4 ? parallel(width) : contended(width) / 4;
}

static uint64_t serial(unsigned width) {
  return 1000000;
}

static uint64_t slow(unsigned width) {
  return 1000 / width;
}

static void it_settles_on_the_fastest_width_and_follows_a_change(void **state) {
  struct governor governor = governor_for(16);
  assert_in_range(share_of(&governor, contended, 1), 95, 100);
  assert_in_range(share_of(&governor, parallel, 16), 90, 100);
  assert_in_range(share_of(&governor, best_at_four, 4), 90, 100);
}

static void a_tie_and_long_turns_get_every_worker(void **state) {
  struct governor governor = governor_for(3);
  assert_in_range(share_of(&governor, serial, 3), 95, 100);
  share_of(&governor, contended, 1);
  assert_in_range(share_of(&governor, slow, 3), 99, 100);
}

static uint64_t paced_from_outside(unsigned width) {
  return 300000;
}

static uint64_t paced_and_slower(unsigned width) {
  return 30000;
}

static void short_turns_that_one_worker_keeps_up_with_stay_on_one(void **state) {
  struct governor governor = governor_for(4);
  governor.load = 0.7;
  assert_int_equal(share_of(&governor, paced_from_outside, 1), 100);
  assert_in_range(share_of(&governor, paced_and_slower, 4), 95, 100);
  assert_int_equal(share_of(&governor, paced_from_outside, 1), 100);
  governor.load = 1;
  assert_in_range(share_of(&governor, paced_from_outside, 4), 95, 100);
  governor.load = 0.001;
  assert_int_equal(share_of(&governor, slow, 4), 100);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(it_settles_on_the_fastest_width_and_follows_a_change),
                                     TEST(a_tie_and_long_turns_get_every_worker),
                                     TEST(short_turns_that_one_worker_keeps_up_with_stay_on_one)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
