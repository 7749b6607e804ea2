#include "core/message/routing.h"

#include "core/message/flood.h"
#include "core/message/promise.h"
#include "core/sched/scheduler.h"
#include "core/sched/solo.h"

/* Which worker drops an envelope, and when, is a race. So a break is credited to what caused it: the stopped receiver,
 * or the resolver of the promise that the envelope waited for. */
static void break_for(struct worker *worker, tb_promise *promise, const struct envelope *dropped) {
  const char *reason = dropped->slot ? REASON_STOPPED : "the reference names no actor";
  uint64_t resolver = dropped->receiver;
  if (!dropped->slot && dropped->kind == ENVELOPE_PIPELINED) {
    const tb_promise *awaited = envelope_route(dropped)->promise;
    reason = tb__promise_error(awaited) ? tb__promise_error(awaited) : "the promise does not stand for an actor";
    resolver = awaited->value->sender;
  }
  struct envelope *value = tb__break(worker, promise, reason);
  value->sender = resolver;
  value->stamp = dropped->stamp;
}

static void break_resolver(struct worker *worker, tb_resolver *resolver, struct envelope *dropped) {
  break_for(worker, resolver->promise_, dropped);
}

void tb__drop_undeliverable(struct worker *worker, struct envelope *envelope) {
  if (envelope->reply)
    break_for(worker, envelope->reply, envelope);
  if (envelope->message->kinds & FIELD_BIT(TB_RESOLVER_))
    tb__envelope_each_resolver(worker, envelope, break_resolver);
  tb__envelope_spend(worker, envelope);
}

static __attribute__((noinline)) void deliver_with_care(struct worker *worker, struct actor *actor,
                                                        struct envelope *envelope) {
  if (UNLIKELY(worker->intercept)) {
    worker->intercept(envelope);
  } else if (!envelope->slot || actor_id(actor) != envelope->receiver) {
    if (envelope->slot && !worker->serial) /* at least that of the turn that stopped the receiver */
      envelope->stamp = larger(envelope->stamp, larger(worker->stamp, actor->stamp));
    tb__drop_undeliverable(worker, envelope);
    envelope_free(worker, envelope);
  } else if (worker->serial) {
    mailbox_append(&actor->mailbox, envelope);
  } else { /* from a soloist to a source */
    atomic_store_explicit(&tb__solo.surprised, true, memory_order_relaxed);
    if (mailbox_push(&actor->mailbox, envelope))
      run_queue_push(&worker->queue, actor);
  }
}

static inline __attribute__((always_inline)) void deliver(struct worker *worker, struct envelope *envelope) {
  struct actor *actor = actor_at(envelope->slot);
  if (is_unshared(worker) && deliver_unshared(worker, actor, envelope))
    return;
  if (UNLIKELY(is_unshared(worker) || worker->serial || !envelope->slot))
    deliver_with_care(worker, actor, envelope);
  else if (mailbox_push(&actor->mailbox, envelope))
    schedule(worker, actor);
}

void tb__deliver(struct worker *worker, struct envelope *envelope) {
  deliver(worker, envelope);
}

/* The envelope's promise is settled. A follower goes to the back of the outbox, so a long chain takes no stack. */
static void wake(struct worker *worker, struct envelope *envelope) {
  const tb_promise *promise = envelope_route(envelope)->promise;
  envelope->stamp = larger(envelope->stamp, promise->stamp);
  if (envelope->kind == ENVELOPE_FOLLOW) {
    outbox_add(worker, envelope);
    return;
  }
  if (envelope->kind == ENVELOPE_PIPELINED) {
    bool is_target = same_message(promise->value->message, &tb_target_message);
    envelope_address(envelope, is_target ? ((const struct tb_target *)promise->value->args)->ref : (tb_ref){0});
  }
  deliver(worker, envelope);
}

static void route_to_promise(struct worker *worker, struct envelope *envelope) {
  if (envelope->kind == ENVELOPE_VALUE) {
    tb__promise_settle(worker, envelope, wake);
  } else if (tb__promise_wait(worker, envelope)) {
    return;
  } else if (envelope->kind == ENVELOPE_FOLLOW) {
    envelope->stamp = larger(envelope->stamp, envelope_route(envelope)->promise->stamp);
    tb__promise_settle(worker, envelope, wake);
  } else {
    wake(worker, envelope);
  }
}

void tb__route_to_promise(struct worker *worker, struct envelope *envelope) {
  route_to_promise(worker, envelope);
}

void tb__outbox_flush(struct worker *worker) {
  for (struct envelope *envelope; (envelope = worker->outbox);) {
    worker->outbox = envelope_next(envelope);
    if (LIKELY(envelope->kind == ENVELOPE_DIRECT))
      deliver(worker, envelope);
    else
      route_to_promise(worker, envelope);
  }
  flood_end(&worker->flood);
}
