/* `subject purses KIND`: three purses of 100 pass coins round. With "leaky", one that is paid twice in a row loses a
 * coin; with "stuck", a fault makes one deaf for good; and "checked" is leaky, and has a system check. */
#include "subject.h"

#include <turnback/io.h>

#define PURSES 3
#define ROUNDS 6

TB_MESSAGE(introduce, (tb_ref, next));
TB_MESSAGE(pay, (int, coins));
TB_MESSAGE(spend);

struct purse {
  int coins, rounds;
  bool was_paid, is_deaf;
  tb_ref next;
};

static void on_introduce(struct purse *purse, const struct introduce *message) {
  purse->next = message->next;
  TB_THEN(tb_after(TB_MILLISECOND, NULL), spend);
}

static void on_spend(struct purse *purse, const struct spend *message) {
  purse->was_paid = false;
  purse->is_deaf |= word_is(0, "stuck") && tb_fault("it goes deaf");
  if (purse->rounds == ROUNDS && !word_is(0, "stuck"))
    return;
  purse->rounds += !purse->is_deaf && purse->rounds < ROUNDS;
  purse->coins -= 10;
  TB_SEND(purse->next, pay, 10);
  TB_THEN(tb_after(20 * TB_MILLISECOND, NULL), spend);
}

static void on_pay(struct purse *purse, const struct pay *message) {
  bool leaks = (word_is(0, "leaky") || word_is(0, "checked")) && purse->was_paid && tb_fault("a coin rolls away");
  purse->coins += message->coins - leaks;
  purse->was_paid = true;
}

static void inspect(const void *state, tb_inspector *out) {
  const struct purse *purse = state;
  tb_show_int(out, "coins", purse->coins);
  tb_show_int(out, "rounds", purse->rounds);
  tb_show_text(out, "mood", purse->coins < 100 ? "poor" : "fine.thanks");
  tb_show_list(out, "pockets");
  for (int i = 1; i <= 2; i++) {
    tb_show_object(out, NULL);
    tb_show_int(out, "holds", i);
    tb_show_int(out, "room", i + purse->rounds);
    tb_show_end(out);
  }
  tb_show_end(out);
}

TB_HANDLERS(purse_handlers, struct purse, (introduce, on_introduce), (spend, on_spend), (pay, on_pay));
static const tb_class purse_class = {.name = "purse", TB_HANDLED_BY(purse_handlers), .inspect = inspect};

static void on_start(void *self, const struct tb_start *message) {
  tb_ref purses[PURSES];
  for (int i = 0; i < PURSES; i++)
    purses[i] = tb_spawn_named(&purse_class, &(struct purse){100}, "purse%d", i + 1);
  for (int i = 0; i < PURSES; i++)
    TB_SEND(purses[i], introduce, purses[(i + 1) % PURSES]);
  if (word_is(0, "stuck"))
    TB_THEN(tb_after(TB_SECOND, NULL), spend);
}

static void on_time_up(void *self, const struct spend *message) {
  tb_exit(0);
}

TB_HANDLERS(mint_handlers, void, (tb_start, on_start), (spend, on_time_up));
static const tb_class mint_class = {.name = "mint", TB_HANDLED_BY(mint_handlers)};

static const char *check_total(const tb_system *system) {
  int coins = 0, purses = 0;
  for (size_t i = 0; i < system->count; i++)
    if (system->actors[i].actor_class == &purse_class) {
      coins += ((const struct purse *)system->actors[i].state)->coins;
      purses++;
    }
  return system->quiet && coins != 100 * purses ? "a coin is missing" : NULL;
}

int purses_main(void) {
  if (word_is(0, "checked"))
    tb_check_system(check_total);
  return tb_run(&mint_class, NULL, NULL);
}
