/* Promises: settling them, and the envelopes that wait for that.
 *
 * No turn can see whether a promise is settled, and only one actor at a time can settle it. So the races on a promise
 * show only in the order in which messages arrive, and that is what the trace records. */
#ifndef CORE_MESSAGE_PROMISE_H
#define CORE_MESSAGE_PROMISE_H

#include "core/message/resolver.h"

/* A promise with one reference for whoever must settle it, and one on loan to the turn. */
tb_promise *tb__promise_new(struct worker *worker);

/* These three put the settling in the outbox, and take over the settler's reference. */
void tb__resolve(struct worker *worker, tb_promise *promise, const tb_message *value, const void *args);
void tb__follow(struct worker *worker, tb_promise *promise, tb_promise *leader);
struct envelope *tb__break(struct worker *worker, tb_promise *promise, const char *reason);

/* Why a settled promise broke, or NULL. */
const char *tb__promise_error(const tb_promise *promise);

/* Makes the envelope wait, or returns false if its promise is settled already. */
bool tb__promise_wait(const struct worker *worker, struct envelope *envelope);

/* Settles `promise` as the VALUE or FOLLOW envelope says, and calls `wake` on each waiter in order of arrival. A waiter
 * that comes meanwhile queues behind them, so that it cannot overtake. */
void tb__promise_settle(struct worker *worker, struct envelope *envelope,
                        void (*wake)(struct worker *, struct envelope *));

void tb__break_owed(struct worker *worker, struct actor *actor);

#endif
