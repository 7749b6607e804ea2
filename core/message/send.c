/* The public ways to send a message and to reply to one. */
#include "core/actor/actor.h"
#include "core/actor/source.h"
#include "core/message/flood.h"
#include "core/message/outbox.h"
#include "core/message/promise.h"

static inline struct envelope *to_actor(struct worker *worker, tb_ref to, const tb_message *message, const void *args) {
  struct envelope *envelope = envelope_new(worker, ENVELOPE_DIRECT, message, args);
  envelope_address(envelope, to);
  outbox_add(worker, envelope);
  return envelope;
}

static struct envelope *to_promise(struct worker *worker, enum envelope_kind kind, tb_promise *promise,
                                   const tb_message *message, const void *args) {
  if (UNLIKELY(!promise))
    tb__fatal("%s sent %s to a NULL promise", actor_name(worker->actor), message->name);
  struct envelope *envelope = envelope_new(worker, kind, message, args);
  envelope_address(envelope, actor_ref(worker->actor, 0)); /* a pipelined one is readdressed when it wakes */
  *envelope_route(envelope) = (struct route){tb_promise_keep(promise), ++worker->actor->promise_sends};
  outbox_add(worker, envelope);
  return envelope;
}

static tb_promise *with_reply(struct worker *worker, struct envelope *envelope) {
  return envelope->reply = tb__promise_new(worker);
}

static __attribute__((noinline)) void send_with_care(tb_ref to, const tb_message *message, const void *args) {
  to_actor(turn_worker("tb_send"), to, message, args);
}

/* The usual message takes no call, and so no frame. */
void tb_send(tb_ref to, const tb_message *message, const void *args) {
  struct worker *worker = tb__worker;
  if (UNLIKELY(!worker || !worker->actor))
    return send_with_care(to, message, args);
  if (UNLIKELY(worker->sent >= FLOOD_SENDS))
    return tb__flood_send(to, message, args);
  struct envelope *envelope = envelope_if_easy(worker, message, args);
  if (UNLIKELY(!envelope))
    return send_with_care(to, message, args);
  envelope_address(envelope, to);
  outbox_add(worker, envelope);
}

tb_promise *tb_ask(tb_ref to, const tb_message *message, const void *args) {
  struct worker *worker = TURN_WORKER();
  return with_reply(worker, to_actor(worker, to, message, args));
}

void tb_pipe_send(tb_promise *to, const tb_message *message, const void *args) {
  to_promise(TURN_WORKER(), ENVELOPE_PIPELINED, to, message, args);
}

tb_promise *tb_pipe_ask(tb_promise *to, const tb_message *message, const void *args) {
  struct worker *worker = TURN_WORKER();
  return with_reply(worker, to_promise(worker, ENVELOPE_PIPELINED, to, message, args));
}

void tb_then(tb_promise *promise, const tb_message *message, const void *args) {
  to_promise(TURN_WORKER(), ENVELOPE_CALLBACK, promise, message, args);
}

tb_promise *tb_chain(tb_promise *promise, const tb_message *message, const void *args) {
  struct worker *worker = TURN_WORKER();
  return with_reply(worker, to_promise(worker, ENVELOPE_CALLBACK, promise, message, args));
}

static tb_promise *take_reply(struct worker *worker) {
  tb_promise *reply = worker->envelope->reply;
  worker->envelope->reply = NULL;
  return reply;
}

void tb_reply(const tb_message *value, const void *args) {
  struct worker *worker = TURN_WORKER();
  if (worker->envelope->reply)
    tb__resolve(worker, take_reply(worker), value, args);
}

void tb_reject(const char *reason) {
  struct worker *worker = TURN_WORKER();
  if (worker->envelope->reply)
    tb__break(worker, take_reply(worker), reason);
}

void tb_forward(tb_promise *promise) {
  struct worker *worker = TURN_WORKER();
  if (worker->envelope->reply)
    tb__follow(worker, take_reply(worker), promise);
}

tb_resolver tb_defer(void) {
  struct worker *worker = TURN_WORKER();
  return worker->envelope->reply ? tb__resolver_hold(worker, take_reply(worker)) : (tb_resolver){0};
}

static struct envelope *relay(struct worker *worker, tb_ref to, const tb_message *message, const void *args) {
  struct envelope *cause = worker->envelope, *envelope = tb__envelope_for_ticket(worker, message, args);
  if (cause->has_ticket && !envelope_has_pack(cause)) {
    envelope_attach(envelope, *envelope_ticket(cause));
    cause->has_ticket = false;
  }
  envelope_address(envelope, to);
  outbox_add(worker, envelope);
  return envelope;
}

void tb_relay(tb_ref to, const tb_message *message, const void *args) {
  relay(TURN_WORKER(), to, message, args);
}

tb_promise *tb_relay_ask(tb_ref to, const tb_message *message, const void *args) {
  struct worker *worker = TURN_WORKER();
  struct envelope *envelope = relay(worker, to, message, args);
  return envelope->reply = tb__promise_new(worker);
}

tb_flow tb_source_emit(tb_source *source, const tb_message *message, const void *args) {
  if (message->kinds & FIELDS_INSIDE_ONLY)
    tb__fatal("%s cannot come from a source: references, promises and resolvers do not exist outside", message->name);
  return tb__source_send(source, tb__envelope_from_outside, message, args);
}
