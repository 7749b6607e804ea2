#include "core/run/turn.h"

#include "core/message/promise.h"
#include "core/run/lifecycle.h"
#include "core/run/turn_steps.h"

static void end_loans(struct worker *worker) {
  while (worker->loan_count) {
    struct loan loan = worker->loans[--worker->loan_count];
    if (loan.is_blob)
      tb_blob_drop(loan.handle);
    else
      tb__promise_release(worker, loan.handle);
  }
}

/* The promise that a callback waited for, or NULL for another kind of message. */
static tb_promise *awaited(const struct envelope *envelope) {
  return envelope->kind == ENVELOPE_CALLBACK ? envelope_route(envelope)->promise : NULL;
}

static __attribute__((noinline)) void reply_by_default(struct worker *worker, struct envelope *envelope) {
  tb_promise *promise = awaited(envelope);
  if (promise && tb__promise_error(promise))
    tb__break(worker, envelope->reply, tb__promise_error(promise));
  else
    tb__resolve(worker, envelope->reply, NULL, NULL);
}

void tb__turn_check(struct worker *worker, const struct actor *actor) {
  const char *fault = actor->class->check ? actor->class->check(actor->state) : NULL;
  if (!fault)
    return;
  if (worker->hooks && worker->hooks->check_fails)
    worker->hooks->check_fails(worker);
  tb__fatal("%s failed its check after %s: %s", actor_name(actor), worker->envelope->message->name, fault);
}

void tb__turn_release(struct worker *worker, struct actor *actor, struct envelope *envelope) {
  bool stops = worker->stopping;
  worker->actor = NULL;
  if (UNLIKELY(stops))
    tb__actor_retire(worker, actor);
  worker->stopping = false;
  worker->actor_id = 0;
  end_loans(worker);
  if (worker->outbox && LIKELY(!worker->holds_outbox))
    tb__outbox_flush(worker);
  stops ? tb__envelope_spend(worker, envelope) : envelope_spend(worker, envelope);
}

void tb__turn_finish(struct worker *worker, struct actor *actor, struct envelope *envelope, uint64_t method) {
  worker->actor = NULL;
  if (envelope->reply)
    reply_by_default(worker, envelope);
  if (UNLIKELY(worker->after_handler))
    worker->after_handler(worker, actor);
  if (UNLIKELY(worker->stopping)) {
    tb__watch.on = worker->watched;
    tb__actor_destroy(worker, actor);
    tb__watch.on = false;
  }
  if (worker->hooks) {
    if (!turn_mark_end(worker))
      worker->hooks->turn_ends(worker);
    turn_hash(worker, method);
  }
  solo_take_back(worker);
  tb__turn_release(worker, actor, envelope);
}

void tb__turn_run(struct worker *worker, struct actor *actor, struct envelope *envelope) {
  SINK_TO_TURN_DEPTH(worker);
  const struct cached_method *cached = method_of(worker, actor->class, envelope->message);
  uint64_t method = cached->method;
  turn_open(worker, envelope);
  if (worker->hooks)
    turn_write(worker, actor, envelope, method);
  solo_let_go(worker);
  turn_handle(worker, actor, envelope, cached, true);
  tb__turn_finish(worker, actor, envelope, method);
  KEEP_FRAME();
}

uint64_t tb_sender(void) {
  return TURN_WORKER()->envelope->sender;
}

uint32_t tb_object(void) {
  return TURN_WORKER()->envelope->object;
}

const void *tb_result(const tb_message *value) {
  const tb_promise *promise = awaited(TURN_WORKER()->envelope);
  return promise && same_message(promise->value->message, value) ? promise->value->args : NULL;
}

const char *tb_error(void) {
  const tb_promise *promise = awaited(TURN_WORKER()->envelope);
  return promise ? tb__promise_error(promise) : NULL;
}
