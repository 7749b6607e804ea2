/* A shop charges a card, and tries once more if the bank is slow to answer. The first charge may have gone through. */
#include "races.h"

TB_MESSAGE(charge, (int, order));
TB_MESSAGE(charged, (bool, may_retry));

struct card {
  int last_order, charges;
};

static void on_charge(void *state, const void *args) {
  struct card *card = state;
  int order = ((const struct charge *)args)->order;
  if (fixed && order == card->last_order)
    return;
  card->last_order = order;
  card->charges++;
}

static const char *check(const void *state) {
  return ((const struct card *)state)->charges > 1 ? "one order was charged twice" : NULL;
}

static const tb_class card_class = {"card", sizeof(struct card), TB_METHODS(TB_ON(charge, on_charge)), .check = check};

static void try_to_charge(tb_ref card, bool may_retry) {
  TB_THEN(tb_timeout(TB_ASK(card, charge, 1), 30 * TB_SECOND), charged, may_retry);
}

static void on_start(void *card, const void *args) {
  try_to_charge(*(tb_ref *)card = tb_spawn(&card_class, NULL), true);
}

static void on_charged(void *card, const void *args) {
  if (tb_error() && ((const struct charged *)args)->may_retry)
    try_to_charge(*(tb_ref *)card, false);
}

const tb_class timeout_reply = {"shop", sizeof(tb_ref),
                                TB_METHODS(TB_ON(tb_start, on_start), TB_ON(charged, on_charged))};
