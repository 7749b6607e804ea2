/* A teller orders all the transfers at once. Each debit waits on the promise of its credit. */
#include "savina.h"

#define ACCOUNTS 1000
#define OPENING_BALANCE 1000000000

TB_MESSAGE(debit, (tb_ref, teller), (tb_ref, payee), (int64_t, amount));
TB_MESSAGE(credit, (int64_t, amount));
TB_MESSAGE(credited, (tb_ref, teller));
TB_MESSAGE(transferred);

struct account {
  tb_ref judge;
  int64_t balance;
  uint64_t history;
};

static void on_credit(void *state, const void *args) {
  struct account *account = state;
  account->balance += ((const struct credit *)args)->amount;
  account->history = mix(account->history, account->balance);
}

static void on_debit(void *state, const void *args) {
  const struct debit *order = args;
  on_credit(state, &(struct credit){-order->amount});
  TB_THEN(TB_ASK(order->payee, credit, order->amount), credited, order->teller);
}

static void on_credited(void *state, const void *args) {
  TB_SEND(((const struct credited *)args)->teller, transferred);
}

static void on_finish(void *state, const void *args) {
  const struct account *account = state;
  TB_SEND(account->judge, report, account->balance, account->history);
}

static const tb_class account_class = {"account", sizeof(struct account),
                                       TB_METHODS(TB_ON(debit, on_debit), TB_ON(credit, on_credit),
                                                  TB_ON(credited, on_credited), TB_ON(finish, on_finish))};

struct teller {
  uint64_t unfinished, seed;
  tb_ref accounts[ACCOUNTS];
};

static void on_begin(void *state, const void *args) {
  struct teller *teller = state;
  for (uint64_t i = 0; i < teller->unfinished; i++) {
    uint32_t payer = draw_below(&teller->seed, ACCOUNTS / 10 * 8);
    uint32_t payee = payer + 1 + draw_below(&teller->seed, ACCOUNTS - payer - 1);
    TB_SEND(teller->accounts[payer], debit, tb_self(), teller->accounts[payee], draw_below(&teller->seed, 1000));
  }
}

static void on_transferred(void *state, const void *args) {
  struct teller *teller = state;
  if (--teller->unfinished)
    return;
  for (int i = 0; i < ACCOUNTS; i++)
    TB_SEND(teller->accounts[i], finish);
}

static const tb_class teller_class = {"teller", sizeof(struct teller),
                                      TB_METHODS(TB_ON(begin, on_begin), TB_ON(transferred, on_transferred))};

static uint64_t start(uint64_t size) {
  struct teller teller = {size};
  for (int i = 0; i < ACCOUNTS; i++)
    teller.accounts[i] = tb_spawn(&account_class, &(struct account){tb_self(), OPENING_BALANCE});
  TB_SEND(tb_spawn(&teller_class, &teller), begin);
  return ACCOUNTS;
}

static bool is_right(uint64_t size, uint64_t total) {
  return total == (uint64_t)ACCOUNTS * OPENING_BALANCE;
}

const struct benchmark banking = {"banking", 50000, start, is_right};
