#include "core/message/promise.h"

#include "core/actor/loans.h"
#include "core/message/outbox.h"
#include "core/sched/solo.h"

TB_MESSAGE(tb_nothing);
TB_MESSAGE(tb_broken, (tb_blob *, reason));

static struct envelope settled_mark;
#define SETTLED (&settled_mark)

tb_promise *tb__promise_new(struct worker *worker) {
  tb_promise *promise = pool_take(worker->pools, POOL_PROMISES, 0);
  atomic_store_explicit(&promise->waiters, NULL, memory_order_relaxed);
  atomic_store_explicit(&promise->references, 2, memory_order_relaxed);
  tb__lend(worker, promise, false);
  return promise;
}

static struct envelope *post_value(struct worker *worker, tb_promise *promise, const tb_message *value,
                                   const void *args) {
  struct envelope *envelope = envelope_new(worker, ENVELOPE_VALUE, value, args);
  envelope->reply = promise;
  outbox_add(worker, envelope);
  return envelope;
}

void tb__resolve(struct worker *worker, tb_promise *promise, const tb_message *value, const void *args) {
  if (UNLIKELY(value && value->kinds & FIELD_BIT(TB_RESOLVER_)))
    tb__fatal("%s cannot be a promise's value: many actors may read that, and only one may hold a resolver",
              value->name);
  post_value(worker, promise, value ? value : &tb_nothing_message, args);
}

struct envelope *tb__break(struct worker *worker, tb_promise *promise, const char *reason) {
  struct tb_broken broken = {.reason = reason ? tb_blob_copy(reason, strlen(reason)) : tb_blob_copy("", 0)};
  struct envelope *envelope = post_value(worker, promise, &tb_broken_message, &broken);
  tb_blob_drop(broken.reason);
  return envelope;
}

void tb__follow(struct worker *worker, tb_promise *promise, tb_promise *leader) {
  if (!leader || leader == promise) {
    tb__break(worker, promise, leader ? "the promise was resolved with itself" : "the promise was resolved with NULL");
    return;
  }
  struct envelope *envelope = envelope_new(worker, ENVELOPE_FOLLOW, &tb_nothing_message, NULL);
  envelope->reply = promise;
  *envelope_route(envelope) = (struct route){.promise = tb_promise_keep(leader)};
  outbox_add(worker, envelope);
}

const char *tb__promise_error(const tb_promise *promise) {
  if (promise->value->message != &tb_broken_message)
    return NULL;
  return tb_blob_data(((const struct tb_broken *)promise->value->args)->reason);
}

bool tb__promise_wait(const struct worker *worker, struct envelope *envelope) {
  tb_promise *promise = envelope_route(envelope)->promise;
  struct envelope *newest = atomic_load_explicit(&promise->waiters, memory_order_acquire);
  do {
    if (newest == SETTLED)
      return false;
    envelope_link(envelope, newest);
    if (is_unshared(worker)) {
      atomic_store_explicit(&promise->waiters, envelope, memory_order_relaxed);
      break;
    }
  } while (!atomic_compare_exchange_weak_explicit(&promise->waiters, &newest, envelope, memory_order_acq_rel,
                                                  memory_order_acquire));
  return true;
}

static struct envelope *reverse(struct envelope *list) {
  struct envelope *reversed = NULL;
  for (struct envelope *next; list; list = next) {
    next = envelope_next(list);
    envelope_link(list, reversed);
    reversed = list;
  }
  return reversed;
}

static void wake_all(struct worker *worker, struct envelope *newest, void (*wake)(struct worker *, struct envelope *)) {
  struct envelope *waiter = reverse(newest);
  if (UNLIKELY(waiter != newest) && is_unshared(worker)) /* those from several workers may have come in any order */
    solo_note_effect(worker, waiter->stamp);
  for (struct envelope *next; waiter; waiter = next) {
    next = envelope_next(waiter);
    wake(worker, waiter);
  }
}

void tb__promise_settle(struct worker *worker, struct envelope *envelope,
                        void (*wake)(struct worker *, struct envelope *)) {
  tb_promise *promise = envelope->reply;
  promise->stamp = envelope->stamp;
  if (envelope->kind == ENVELOPE_VALUE) {
    promise->root = NULL;
    promise->value = envelope;
  } else {
    tb_promise *leader = envelope_route(envelope)->promise;
    promise->root = tb_promise_keep(leader->root ? leader->root : leader);
    promise->value = leader->value;
    tb__envelope_spend(worker, envelope);
    envelope_free(worker, envelope);
  }

  if (is_unshared(worker)) {
    struct envelope *newest = atomic_load_explicit(&promise->waiters, memory_order_relaxed);
    atomic_store_explicit(&promise->waiters, SETTLED, memory_order_relaxed);
    wake_all(worker, newest, wake);
  } else {
    do
      wake_all(worker, atomic_exchange_explicit(&promise->waiters, NULL, memory_order_acquire), wake);
    while (!atomic_compare_exchange_strong_explicit(&promise->waiters, &(struct envelope *){NULL}, SETTLED,
                                                    memory_order_release, memory_order_relaxed));
  }
  tb__promise_release(worker, promise);
}

void tb__break_owed(struct worker *worker, struct actor *actor) {
  while (actor->owed)
    tb__break(worker, tb__resolver_give_up(actor->owed),
              worker->failure ? tb_blob_data(worker->failure) : REASON_STOPPED);
}

tb_promise *tb_promise_new(tb_resolver *resolver) {
  struct worker *worker = TURN_WORKER();
  tb_promise *promise = tb__promise_new(worker);
  *resolver = tb__resolver_hold(worker, promise);
  return promise;
}

bool tb_resolve(tb_resolver resolver, const tb_message *value, const void *args) {
  struct worker *worker = TURN_WORKER();
  tb_promise *promise = tb__resolver_spend(worker, resolver);
  if (promise)
    tb__resolve(worker, promise, value, args);
  return promise != NULL;
}

bool tb_break(tb_resolver resolver, const char *reason) {
  struct worker *worker = TURN_WORKER();
  tb_promise *promise = tb__resolver_spend(worker, resolver);
  if (promise)
    tb__break(worker, promise, reason);
  return promise != NULL;
}

bool tb_resolve_with(tb_resolver resolver, tb_promise *promise) {
  struct worker *worker = TURN_WORKER();
  tb_promise *follower = tb__resolver_spend(worker, resolver);
  if (follower)
    tb__follow(worker, follower, promise);
  return follower != NULL;
}
