/* A turn that sends so many messages that they travel in packs. */
#include "tests/support/support.h"

#include <turnback.h>

#define SENT 20000 /* enough to fill several packs */
#define HALF_WAY (SENT / 2)

TB_MESSAGE(numbered, (int, number), (char[9], padding));
TB_MESSAGE(count);
TB_MESSAGE(counted);

static enum {
  GOES_ON,
  STOPS,
  EXITS
} half_way;
static int taken, out_of_order, answers, breaks;

static void on_numbered(void *self, const struct numbered *message) {
  out_of_order += message->number != taken++;
  if (taken == HALF_WAY && half_way == STOPS)
    tb_stop();
  if (taken == HALF_WAY && half_way == EXITS)
    tb_exit(7);
}

static void on_count(void *self, const struct count *message) {
  out_of_order += taken % (SENT / 4) != 0;
}

TB_HANDLERS(taker_handlers, void, (numbered, on_numbered), (count, on_count));
static const tb_class taker_class = {.name = "taker", TB_HANDLED_BY(taker_handlers)};

static void on_start(void *self, const struct tb_start *message) {
  tb_ref taker = tb_spawn(&taker_class, NULL);
  for (int number = 0; number < SENT; number++) {
    if (number % (SENT / 4) == 0)
      TB_THEN(TB_ASK(taker, count), counted);
    TB_SEND(taker, numbered, number);
  }
}

static void on_counted(void *self, const struct counted *message) {
  ++*(tb_error() ? &breaks : &answers);
}

TB_HANDLERS(sender_handlers, void, (tb_start, on_start), (counted, on_counted));
static const tb_class sender_class = {.name = "sender", TB_HANDLED_BY(sender_handlers)};

static int flood(unsigned workers) {
  taken = out_of_order = answers = breaks = 0;
  int code = tb_run(&sender_class, NULL, &(tb_options){.workers = workers});
  assert_int_equal(out_of_order, 0);
  return code;
}

static void each_message_has_its_turn_in_order_until_the_actor_or_the_run_ends(void **state) {
  for (unsigned workers = 1; workers <= 2; workers++) {
    half_way = GOES_ON;
    assert_int_equal(flood(workers), 0);
    assert_true(taken == SENT && answers == 4);
    half_way = STOPS;
    assert_int_equal(flood(workers), 0);
    assert_true(taken == HALF_WAY && answers == 2 && breaks == 2);
    half_way = EXITS;
    assert_int_equal(flood(workers), 7);
    assert_int_equal(taken, HALF_WAY);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(each_message_has_its_turn_in_order_until_the_actor_or_the_run_ends)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
