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

/* ---- Receivers in rotation ---- */

#define MEMBERS 300 /* more than a worker keeps track of at once */
#define ROUNDS 2000

TB_MESSAGE(round_begins, (int, round));
TB_MESSAGE(wide_round_begins, (int, round), (char[1000], padding));
TB_MESSAGE(gossip, (int, round));

struct member {
  tb_ref earlier; /* gets each round just before this one does */
  int rounds;
};

static int member_count;
static _Atomic int faults, rounds_taken;

static void take_round(struct member *member, int round) {
  faults += round != member->rounds++;
  rounds_taken++;
  if (tb_id(member->earlier))
    TB_SEND(member->earlier, gossip, round);
}

static void on_round(struct member *member, const struct round_begins *message) {
  take_round(member, message->round);
}

static void on_wide_round(struct member *member, const struct wide_round_begins *message) {
  take_round(member, message->round);
}

static void on_gossip(const struct member *member, const struct gossip *message) {
  faults += message->round >= member->rounds;
}

TB_HANDLERS(member_handlers, struct member, (round_begins, on_round), (wide_round_begins, on_wide_round),
            (gossip, on_gossip));
static const tb_class member_class = {.name = "member", TB_HANDLED_BY(member_handlers)};

/* The first member's packs fill soonest, so its later ones leave after the others' first. Some asks come between. */
static void on_rotation_start(void *self, const struct tb_start *message) {
  tb_ref members[MEMBERS] = {0};
  for (int i = 0; i < member_count; i++)
    members[i] = tb_spawn(&member_class, &(struct member){i ? members[i - 1] : (tb_ref){0}});
  for (int round = 0; round < ROUNDS; round++) {
    TB_SEND(members[0], wide_round_begins, round);
    for (int i = 1; i < member_count; i++)
      round % 900 == 899 && i == 1 ? (void)TB_ASK(members[i], round_begins, round)
                                   : TB_SEND(members[i], round_begins, round);
  }
}

TB_HANDLERS(rotation_handlers, void, (tb_start, on_rotation_start));
static const tb_class rotation_class = {.name = "rotation", TB_HANDLED_BY(rotation_handlers)};

static void no_message_is_overtaken_by_what_a_later_one_causes(void **state) {
  for (unsigned run = 0; run < 20; run++) {
    member_count = run < 2 ? MEMBERS : 3;
    rounds_taken = 0;
    assert_int_equal(tb_run(&rotation_class, NULL, &(tb_options){.workers = run ? 2 : 1}), 0);
    assert_int_equal(faults, 0);
    assert_int_equal(rounds_taken, member_count * ROUNDS);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(each_message_has_its_turn_in_order_until_the_actor_or_the_run_ends),
                                     TEST(no_message_is_overtaken_by_what_a_later_one_causes)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
