#include "core/run/monitor.h"

#include "core/message/outbox.h"
#include "core/message/promise.h"

#define REASON_UNWATCHED "the watch was ended"

TB_MESSAGE(tb_watch_begins);
TB_MESSAGE(tb_watch_cancelled);

static void on_watch_begins(void *state, const void *args) {
  (void)state, (void)args;
  tb_defer();
}

static void on_watch_ends(void *state, const void *args) {
  (void)state;
  const char *reason = tb_id(((const struct tb_watch_ends *)args)->actor) && tb_error() ? tb_error() : REASON_STOPPED;
  bool failed = strcmp(reason, REASON_STOPPED) != 0;
  if (strcmp(reason, REASON_UNWATCHED) != 0)
    TB_SEND(tb_self(), tb_stopped, ((const struct tb_watch_ends *)args)->actor, failed,
            failed ? tb_blob_new(reason, strlen(reason)) : NULL);
}

/* The watcher's callback was routed before this message, and no other actor has that promise. The load pairs with a
 * waiter's push, and no waiter leaves a promise that is still owed. */
static void on_watch_cancelled(void *state, const void *args) {
  (void)state, (void)args;
  struct worker *worker = TURN_WORKER();
  for (tb_promise *owed = worker->actor->owed, *next; owed; owed = next) {
    next = owed->next_owed;
    const struct envelope *waiter = atomic_load_explicit(&owed->waiters, memory_order_acquire);
    if (waiter && waiter->sender == tb_sender() && same_message(waiter->message, &tb_watch_ends_message))
      tb__break(worker, tb__resolver_give_up(owed), REASON_UNWATCHED);
  }
}

static void on_killed(void *state, const void *args) {
  (void)state;
  tb_fail(tb_blob_data(((const struct tb_killed *)args)->reason));
}

static void on_crash(void *state, const void *args) {
  (void)state, (void)args;
  tb_fail("a fault was injected");
}

const tb_method tb__common_methods[] = {TB_ON(tb_watch_begins, on_watch_begins),
                                        TB_ON(tb_watch_ends, on_watch_ends),
                                        TB_ON(tb_watch_cancelled, on_watch_cancelled),
                                        TB_ON(tb_killed, on_killed),
                                        TB_ON(tb_crash, on_crash),
                                        {NULL, NULL}};

void tb_watch(tb_ref actor) {
  const struct actor *self = TURN_WORKER()->actor;
  if (!method_among(self->class->methods, 1, &tb_stopped_message))
    tb__fatal("%s calls tb_watch, but its class %s has no method for tb_stopped", actor_name(self), self->class->name);
  TB_THEN(TB_ASK(actor, tb_watch_begins), tb_watch_ends, actor);
}

void tb_unwatch(tb_ref actor) {
  TB_SEND(actor, tb_watch_cancelled);
}

/* A watcher tells a failure from a plain stop by its reason alone. */
void tb_fail(const char *reason) {
  struct worker *worker = TURN_WORKER();
  if (!reason || !*reason || strcmp(reason, REASON_UNWATCHED) == 0)
    reason = "the actor has failed";
  if (strcmp(reason, REASON_STOPPED) == 0) /* as from tb_fail(tb_error()) */
    reason = "an actor that it needs has stopped";
  if (!worker->failure)
    worker->failure = tb_blob_new(reason, strlen(reason));
  tb_reject(reason);
  tb_stop();
}

void tb_kill(tb_ref actor, const char *reason) {
  TB_SEND(actor, tb_killed, reason ? tb_blob_new(reason, strlen(reason)) : NULL);
}
