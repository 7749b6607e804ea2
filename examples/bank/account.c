/* An account holds a balance, and remembers the order in which it saw its messages. */
#include "bank.h"

struct account {
  int64_t balance;
  int64_t lowest; /* in this period */
  uint64_t history;
};

static struct account *note(void *state, int operation) {
  struct account *account = state;
  account->history = mix(account->history, tb_sender() * 4 + operation);
  return account;
}

static void on_get_balance(void *state, const void *args) {
  TB_REPLY(funds, .balance = note(state, 0)->balance);
}

static void on_withdraw(void *state, const void *args) {
  struct account *account = note(state, 1);
  const struct withdraw *request = args;
  if (!request->vouched && request->amount > account->balance) {
    tb_reject("insufficient funds");
    return;
  }
  account->balance -= request->amount;
  if (account->balance < account->lowest)
    account->lowest = account->balance;
}

static void on_deposit(void *state, const void *args) {
  struct account *account = note(state, 2);
  const struct deposit *request = args;
  account->balance += request->amount;
}

static void on_get_statement(void *state, const void *args) {
  struct account *account = note(state, 3);
  TB_REPLY(statement, .balance = account->balance, .lowest = account->lowest, .history = account->history);
  account->lowest = account->balance;
}

static void inspect(const void *state, tb_inspector *out) {
  const struct account *account = state;
  tb_show_int(out, "balance", account->balance);
  tb_show_int(out, "lowest", account->lowest);
}

static const char *check(const void *state) {
  const struct account *account = state;
  return account->balance < 0 ? "the balance is below zero" : NULL;
}

static const tb_class account_class = {
    .name = "account",
    .state_size = sizeof(struct account),
    .methods = TB_METHODS(TB_ON(get_balance, on_get_balance), TB_ON(withdraw, on_withdraw), TB_ON(deposit, on_deposit),
                          TB_ON(get_statement, on_get_statement)),
    .inspect = inspect,
    .check = check,
};

tb_ref spawn_account(int number) {
  struct account account = {.balance = OPENING_BALANCE, .lowest = OPENING_BALANCE};
  return tb_spawn_named(&account_class, &account, "account%d", number);
}
