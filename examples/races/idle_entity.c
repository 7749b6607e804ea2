/* A cart stops itself when it has been idle, and its shard makes a new one when needed. Until the shard hears of that,
 * it still forwards to the old cart, and those items are lost. */
#include "races.h"

#define SHOPPERS 4
#define ITEMS 10

TB_MESSAGE(add_item);
TB_MESSAGE(idle);
TB_MESSAGE(wants_to_retire, (tb_ref, cart));
TB_MESSAGE(retire);
TB_MESSAGE(retired, (tb_ref, cart), (int, items));
TB_MESSAGE(shop);
TB_MESSAGE(shopped);

struct cart {
  tb_ref shard, timer;
  int items;
};

static void on_cart_item(struct cart *cart, const struct add_item *message) {
  cart->items++;
  tb_close(cart->timer);
  TB_THEN(tb_after(60 * TB_SECOND, &cart->timer), idle);
}

static void on_retire(struct cart *cart, const void *message) {
  tb_close(cart->timer);
  TB_SEND(cart->shard, retired, tb_self(), cart->items);
  tb_stop();
}

/* Only the shard knows when it has forwarded its last item. */
static void on_idle(struct cart *cart, const struct idle *message) {
  if (tb_error())
    return;
  if (fixed)
    TB_SEND(cart->shard, wants_to_retire, tb_self());
  else
    on_retire(cart, NULL);
}

TB_HANDLERS(cart_handlers, struct cart, (add_item, on_cart_item), (idle, on_idle), (retire, on_retire));
static const tb_class cart_class = {.name = "cart", TB_HANDLED_BY(cart_handlers)};

struct shopper {
  tb_ref shard;
  int items;
};

static void on_shop(struct shopper *shopper, const struct shop *message) {
  if (shopper->items++ < ITEMS)
    TB_THEN(TB_ASK(shopper->shard, add_item), shop);
  else
    TB_SEND(shopper->shard, shopped);
}

TB_HANDLERS(shopper_handlers, struct shopper, (shop, on_shop));
static const tb_class shopper_class = {.name = "shopper", TB_HANDLED_BY(shopper_handlers)};

struct shard {
  tb_ref cart;
  int carts, shoppers, forwarded, stored;
};

static void on_start(struct shard *shard, const struct tb_start *message) {
  for (; shard->shoppers < SHOPPERS; shard->shoppers++)
    TB_SEND(tb_spawn(&shopper_class, &(struct shopper){tb_self()}), shop);
}

static void on_item(struct shard *shard, const struct add_item *message) {
  if (!tb_id(shard->cart)) {
    shard->cart = tb_spawn(&cart_class, &(struct cart){tb_self()});
    shard->carts++;
  }
  shard->forwarded++;
  TB_SEND(shard->cart, add_item);
}

static void let_go(struct shard *shard, tb_ref cart) {
  TB_SEND(cart, retire);
  if (tb_id(cart) == tb_id(shard->cart))
    shard->cart = (tb_ref){0};
}

static void on_wants_to_retire(struct shard *shard, const struct wants_to_retire *message) {
  let_go(shard, message->cart);
}

static void on_retired(struct shard *shard, const struct retired *message) {
  let_go(shard, message->cart);
  shard->stored += message->items;
  shard->carts--;
}

static void on_shopped(struct shard *shard, const struct shopped *message) {
  if (!--shard->shoppers)
    let_go(shard, shard->cart);
}

static const char *check(const void *state) {
  const struct shard *shard = state;
  return !shard->shoppers && !shard->carts && shard->stored != shard->forwarded ? "an item was lost" : NULL;
}

TB_HANDLERS(idle_entity_handlers, struct shard, (tb_start, on_start), (add_item, on_item),
            (wants_to_retire, on_wants_to_retire), (retired, on_retired), (shopped, on_shopped));
const tb_class idle_entity = {.name = "shard", TB_HANDLED_BY(idle_entity_handlers), .check = check};
