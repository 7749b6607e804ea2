/* A bank: tellers move money between accounts, and an auditor checks the books. These are its actors and messages. */
#ifndef BANK_H
#define BANK_H

#include <turnback.h>

#define ACCOUNTS 16
#define TELLERS 8
#define OPENING_BALANCE 1000000

/* To an account. */
TB_MESSAGE(get_balance);                                  /* replies with `funds` */
TB_MESSAGE(withdraw, (int64_t, amount), (bool, vouched)); /* breaks for lack of funds, unless the teller vouches */
TB_MESSAGE(deposit, (int64_t, amount));
TB_MESSAGE(get_statement); /* replies with `statement`, and starts a new period */
TB_MESSAGE(funds, (int64_t, balance));
TB_MESSAGE(statement, (int64_t, balance), (int64_t, lowest), (uint64_t, history));

/* To a teller. */
TB_MESSAGE(serve, (uint64_t, transfers)); /* replies when they are done */

/* To the auditor. */
TB_MESSAGE(audit, (bool, closing)); /* the closing one replies with `digest` */
TB_MESSAGE(digest, (uint64_t, value));

/* To the ballast. */
TB_MESSAGE(churn, (int64_t, now));

struct ledger {
  tb_ref accounts[ACCOUNTS];
};

tb_ref spawn_account(int number);
tb_ref spawn_teller(int number, const struct ledger *ledger, bool hasty);
tb_ref spawn_auditor(const struct ledger *ledger);
tb_ref spawn_ballast(size_t mebibytes, bool in_actor_heap);

/* One step of an order-sensitive hash. */
static inline uint64_t mix(uint64_t hash, uint64_t value) {
  hash = (hash ^ value) * UINT64_C(0x9e3779b97f4a7c15);
  return hash ^ hash >> 29;
}

#endif
