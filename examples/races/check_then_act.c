/* Two buyers want the last seat. Each asks whether one is free, and then takes it. */
#include "races.h"

TB_MESSAGE(count_seats);
TB_MESSAGE(seats, (int, free));
TB_MESSAGE(take_seat);
TB_MESSAGE(shop);
TB_MESSAGE(counted);

static void on_count(void *state, const void *args) {
  TB_REPLY(seats, *(int *)state);
}

static void on_take(void *state, const void *args) {
  int *free = state;
  if (fixed && !*free)
    tb_reject("sold out");
  else
    --*free;
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_int(out, "free", *(const int *)state);
}

static const char *check(const void *state) {
  return *(const int *)state < 0 ? "a seat was sold twice" : NULL;
}

static const tb_class hall_class = {
    "hall", sizeof(int), TB_METHODS(TB_ON(count_seats, on_count), TB_ON(take_seat, on_take)), inspect, check};

static void on_shop(void *hall, const void *args) {
  TB_THEN(TB_ASK(*(tb_ref *)hall, count_seats), counted);
}

static void on_counted(void *hall, const void *args) {
  if (TB_RESULT(seats)->free > 0)
    TB_SEND(*(tb_ref *)hall, take_seat);
}

static const tb_class buyer_class = {"buyer", sizeof(tb_ref),
                                     TB_METHODS(TB_ON(shop, on_shop), TB_ON(counted, on_counted))};

static void on_start(void *hall, const void *args) {
  *(tb_ref *)hall = tb_spawn(&hall_class, &(int){1});
  TB_SEND(tb_spawn_named(&buyer_class, hall, "ada"), shop);
  TB_THEN(chore(4), shop);
}

static void on_second_buyer(void *hall, const void *args) {
  TB_SEND(tb_spawn_named(&buyer_class, hall, "bob"), shop);
}

const tb_class check_then_act = {"street", sizeof(tb_ref),
                                 TB_METHODS(TB_ON(tb_start, on_start), TB_ON(shop, on_second_buyer))};
