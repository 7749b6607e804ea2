#include "core/run/turn.h"

#include "core/message/promise.h"
#include "core/message/routing.h"
#include "core/run/lifecycle.h"
#include "core/run/monitor.h"
#include "core/sched/solo.h"

/* The recorder has read the ring, from another core, and an atomic step would wait for each line to come back. */
#define RAW_ENTRIES_PREFETCHED 64
#define TURNS_HASH_FACTOR (-INT64_C(0x61c88647))
#define MISSES_FOR_NEW_SALT 1024

unsigned tb__method_search(const tb_class *actor_class, const tb_message *message) {
  unsigned own = method_among(actor_class->methods, 1, message);
  return own ? own : method_among(tb__common_methods, FIRST_COMMON_METHOD, message);
}

/* Two busy methods that share a slot would miss in every turn. So the hash changes for as long as misses keep coming.
 */
const struct cached_method *tb__method_learn(struct worker *worker, const tb_class *actor_class,
                                             const tb_message *message) {
  if (worker->method_misses++ % MISSES_FOR_NEW_SALT == 0)
    worker->method_salt = blend(0, worker->method_misses) | 1;
  unsigned method = tb__method_search(actor_class, message);
  const tb_method *entry = !method                 ? NULL
                           : is_own_method(method) ? &actor_class->methods[method - 1]
                                                   : &tb__common_methods[method - FIRST_COMMON_METHOD];
  struct cached_method *slot = method_slot(worker, actor_class, message);
  *slot = (struct cached_method){actor_class, message, entry, method};
  return slot;
}

const tb_message *tb__method_message(const tb_class *actor_class, uint64_t method) {
  bool is_common = method >= FIRST_COMMON_METHOD;
  const tb_method *methods = is_common ? tb__common_methods : actor_class->methods;
  for (uint64_t i = 0; methods[i].message; i++)
    if (i + (is_common ? FIRST_COMMON_METHOD : 1) == method)
      return methods[i].message;
  return NULL;
}

const void *tb__method_code(const tb_class *actor_class, unsigned method) {
  if (!is_own_method(method))
    return (const void *)tb__common_methods[method - FIRST_COMMON_METHOD].handler;
  const tb_method *end = actor_class->methods;
  while (end->message)
    end++;
  return (const void *)(end->handler ? end : actor_class->methods)[method - 1].handler;
}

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

/* False unless the turn is of the usual sort: its numbers are small, and its stamp is the worker's next. */
static inline bool write_raw_entry(struct worker *worker, struct actor *actor, const struct envelope *envelope,
                                   uint64_t method) {
  struct raw_entry *raw = worker->raw_writer.at;
  uint64_t stamp = worker->stamp, other = envelope->sender, kind = RAW_MESSAGE;
  if (UNLIKELY((uintptr_t)raw >= (uintptr_t)worker->raw_writer.limit) || UNLIKELY(envelope->stamp > stamp) ||
      UNLIKELY(actor->stamp > stamp) || UNLIKELY(atomic_load(worker->raw_writer.floor) > stamp))
    return false;
  if (envelope->kind != ENVELOPE_DIRECT) {
    if (envelope->kind != ENVELOPE_CALLBACK)
      return false;
    const struct route *route = envelope_route(envelope);
    other = route->promise->value->sender;
    if ((kind = RAW_CALLBACK + actor->promise_sends - route->ordinal) > UINT8_MAX)
      return false;
  }
  if (UNLIKELY((envelope->receiver | other | method << 24) >> 32))
    return false;
  worker->stamp = actor->stamp = stamp + 1;
  *raw = (struct raw_entry){(uint32_t)envelope->receiver, (uint32_t)other, .tag = (uint32_t)(kind | method << 8)};
  prefetch_for_writing(raw + RAW_ENTRIES_PREFETCHED);
  raw_publish(&worker->raw_writer, raw + 1);
  return true;
}

/* Its actor's stamp can stay, since every later turn of any worker gets a higher one than this. */
static inline bool count_foreseen(struct worker *worker) {
  struct raw_writer *writer = &worker->raw_writer;
  struct raw_entry *last = writer->at - 1;
  uint64_t stamp = worker->stamp;
  if (UNLIKELY(stamp >= writer->last_stamp) || UNLIKELY(atomic_load(writer->floor) > stamp))
    return false;
  if (LIKELY(last->kind == RAW_FORESEEN)) {
    raw_count_turn(last, last->method + 1U, worker->turns_hash);
  } else if ((uintptr_t)writer->at < (uintptr_t)writer->limit) {
    raw_count_turn(writer->at, 1, worker->turns_hash);
    raw_publish(writer, writer->at + 1);
  } else {
    return false;
  }
  worker->stamp = stamp + 1;
  return true;
}

/* Recordings depend on this. */
static inline void hash_turn(struct worker *worker, uint64_t method) {
  worker->turns_hash =
      (worker->turns_hash + worker->actor_id + (method << 24) + (worker->sent << 40)) * TURNS_HASH_FACTOR;
}

static __attribute__((noinline)) void end_with_care(struct worker *worker, struct actor *actor,
                                                    struct envelope *envelope) {
  bool stops = worker->stopping;
  if (UNLIKELY(stops))
    tb__actor_retire(worker, actor);
  worker->stopping = false;
  worker->actor_id = 0;
  end_loans(worker);
  if (worker->outbox && LIKELY(!worker->holds_outbox))
    tb__outbox_flush(worker);
  stops ? tb__envelope_spend(worker, envelope) : envelope_spend(worker, envelope);
}

/* Only the runtime's own code runs from here on. A soloist's usual turn has sent one plain message, or none. */
static inline __attribute__((always_inline)) void end_turn(struct worker *worker, struct actor *actor,
                                                           struct envelope *envelope) {
  bool is_solo = solo_take_back(worker);
  struct envelope *sent = worker->outbox;
  if (UNLIKELY(!is_solo || worker->stopping || worker->loan_count) ||
      (sent && (sent != worker->outbox_last || sent->kind != ENVELOPE_DIRECT ||
                !deliver_unshared(worker, actor_at(sent->slot), sent))))
    return end_with_care(worker, actor, envelope);
  worker->outbox = NULL;
  worker->actor_id = 0;
  envelope_spend(worker, envelope);
}

void tb__turn_run(struct worker *worker, struct actor *actor, struct envelope *envelope) {
  const struct cached_method *cached = method_of(worker, actor->class, envelope->message);
  const tb_method *chosen = cached->entry;
  unsigned method = cached->method;
  worker->envelope = envelope;
  worker->actor_id = envelope->receiver;
  atomic_store_explicit(&worker->turns, worker_turns(worker) + 1, memory_order_relaxed);
  if (worker->hooks &&
      UNLIKELY(!(worker->foresees ? count_foreseen(worker) : write_raw_entry(worker, actor, envelope, method))) &&
      worker->hooks->turn_begins)
    worker->hooks->turn_begins(worker, actor, envelope, method);
  if (UNLIKELY(!chosen))
    tb__fatal("%s got the message %s, for which its class %s has no method", actor_name(actor), envelope->message->name,
              actor->class->name);

  worker->actor = actor;
  worker->sent = 0;
  actor->turns++;
  solo_let_go(worker);
  if (UNLIKELY(envelope->message->kinds & FIELD_BIT(TB_RESOLVER_)))
    tb__envelope_each_resolver(worker, envelope, tb__resolver_unpack);
  tb__watch.on = worker->watched;
  chosen->handler(actor->state, envelope->args);
  tb__watch.on = false;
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
    if (LIKELY(worker->raw_writer.limit) && LIKELY(worker->sent <= RAW_SENT_MAX))
      raw_end_turn(&worker->raw_writer, worker->sent);
    else
      worker->hooks->turn_ends(worker);
    hash_turn(worker, method);
  }
  end_turn(worker, actor, envelope);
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
