/* Promises: their references, their one resolver, and the envelopes that wait for them.
 *
 * No turn can see whether a promise is settled, and only one actor at a time can settle it. So the races on a promise
 * show only in the order in which messages arrive, and that is what the trace records. */
#ifndef CORE_PROMISE_H
#define CORE_PROMISE_H

#include "core/runtime.h"

struct tb_promise {
  union {
    struct pool_block free_link;
    struct { /* while an actor holds its resolver */
      tb_promise *next_owed, **link_to_this;
    };
    struct {            /* once settled */
      tb_promise *root; /* the promise that owns `value`, if that is another; owns a reference */
      uint64_t stamp;
    };
  };
  struct envelope *value; /* its sender is the promise's resolver */
  uint64_t holder;        /* the id of the actor with its resolver */
  /* The waiting envelopes, newest first, and then SETTLED. The store of SETTLED pairs with a waiter's load, and
   * publishes `value` and `stamp`; a waiter's push pairs with the settler's exchange. */
  _Atomic(struct envelope *) waiters;
  _Atomic uint64_t references; /* the last release pairs with all others, before the promise is freed */
  /* Rises whenever the resolver moves or is spent, and is never reset, so a stale resolver never matches. Orders
   * nothing: only the holder can see a match. */
  _Atomic uint64_t token;
  tb_promise *next_dying;
};

/* A promise with one reference for whoever must settle it, and one on loan to the turn. */
tb_promise *tb__promise_new(struct worker *worker);
void tb__promise_release(struct worker *worker, tb_promise *promise);

/* These three put the settling in the outbox, and take over the settler's reference. */
void tb__resolve(struct worker *worker, tb_promise *promise, const tb_message *value, const void *args);
void tb__follow(struct worker *worker, tb_promise *promise, tb_promise *leader);
struct envelope *tb__break(struct worker *worker, tb_promise *promise, const char *reason);

/* Why a settled promise broke, or NULL. */
const char *tb__promise_error(const tb_promise *promise);

/* Makes the envelope wait, or returns false if its promise is settled already. */
bool tb__promise_wait(struct envelope *envelope);

/* Settles `promise` as the VALUE or FOLLOW envelope says, and calls `wake` on each waiter in order of arrival. A waiter
 * that comes meanwhile queues behind them, so that it cannot overtake. */
void tb__promise_settle(struct worker *worker, struct envelope *envelope,
                        void (*wake)(struct worker *, struct envelope *));

/* Gives the current actor the resolver of a promise that it must settle. */
tb_resolver tb__resolver_hold(struct worker *worker, tb_promise *promise);

/* For tb__envelope_each_resolver: moves a resolver from the current actor into an envelope, and out again. */
void tb__resolver_pack(struct worker *worker, tb_resolver *resolver, struct envelope *envelope);
void tb__resolver_unpack(struct worker *worker, tb_resolver *resolver, struct envelope *envelope);

void tb__break_owed(struct worker *worker, struct actor *actor);

#endif
