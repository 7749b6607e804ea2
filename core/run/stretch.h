/* A stretch: the turns that a soloist runs off its queue, one after another. Plain runs, recorded ones and replays each
 * inline this with rules of their own. Recordings depend on the order in which it takes actors, and the steps for a
 * single turn in replay/state/foresight.h must keep to it. */
#ifndef CORE_RUN_STRETCH_H
#define CORE_RUN_STRETCH_H

#include "core/run/turn_steps.h"

/* Constant, so that the calls are inlined. The last two may be NULL. */
struct stretch_rules {
  bool is_live, may_be_watched;
  /* Before each turn of a replay, which may stop anywhere. */
  bool (*admits)(void *context, struct worker *worker, struct actor *actor, unsigned left_in_a_row);
  /* After turn_open. */
  void (*begins)(struct worker *worker, struct actor *actor, struct envelope *envelope, uint64_t method);
  /* After a handler that has left nothing unusual to do. False if the hook must be called. */
  bool (*ends)(void *context, struct worker *worker, uint64_t method);
};

/* Its first message is not for a soloist: it is a source, or a race has left something there. */
static inline bool needs_care(const struct actor *actor) {
  return actor->mailbox.head->receiver != actor->plain_id || actor->mailbox.head->kind == ENVELOPE_SPENT;
}

static inline bool is_interrupted(const struct worker *worker) {
  return !is_unshared(worker) || atomic_load_explicit(&tb__solo.surprised, memory_order_relaxed);
}

static inline bool ends_as_usual(const struct worker *worker, const struct envelope *envelope) {
  return !((uintptr_t)envelope->reply | (uintptr_t)worker->after_handler) && !worker->stopping;
}

/* The usual turn has sent one plain message, or none. This delivers that, but leaves it to the caller to queue an actor
 * that it has woken. False, with nothing done, for any other turn. */
static inline __attribute__((always_inline)) bool deliver_lone_message(struct worker *worker, struct actor **woken) {
  struct envelope *sent = worker->outbox;
  if (!sent)
    return true;
  if (UNLIKELY(sent != worker->outbox_last || sent->kind != ENVELOPE_DIRECT || !sent->slot))
    return false;
  struct actor *receiver = actor_at(sent->slot);
  if (UNLIKELY(receiver->plain_id != sent->receiver))
    return false;
  worker->outbox = NULL;
  if (mailbox_append(&receiver->mailbox, sent))
    *woken = receiver;
  return true;
}

/* Gives the envelope of the actor's next turn, or NULL. */
static inline __attribute__((always_inline)) struct envelope *pass_envelope(struct worker *worker,
                                                                            struct envelope *envelope) {
  struct envelope *next = envelope_next(envelope);
  envelope_free(worker, envelope);
  return next;
}

/* Begins with that actor, which is in no queue, and has so many turns left in a row. A live stretch goes on until the
 * worker has had about `until` turns, or there is a surprise or no work; and gives an actor that is to be run on in the
 * usual way, if there is one. A replayed one gives the actor that was not admitted, or NULL if there is no work. */
static inline __attribute__((always_inline)) struct actor *run_stretch(const struct stretch_rules *rules, void *context,
                                                                       struct worker *worker, struct actor *actor,
                                                                       unsigned left, uint64_t until) {
  struct envelope *envelope = actor->mailbox.head;
  while (rules->is_live || LIKELY(rules->admits(context, worker, actor, left))) {
    const struct cached_method *cached = method_of(worker, actor->class, envelope->message);
    struct actor *woken = NULL;
    turn_open(worker, envelope);
    if (rules->begins)
      rules->begins(worker, actor, envelope, cached->method);
    if (rules->is_live)
      solo_let_go(worker);
    turn_handle(worker, actor, envelope, cached, rules->may_be_watched);

    bool is_released = true;
    if (UNLIKELY(!ends_as_usual(worker, envelope) || (rules->ends && !rules->ends(context, worker, cached->method))))
      tb__turn_finish(worker, actor, envelope, cached->method);
    else if (UNLIKELY((rules->is_live &&
                       (!solo_take_back(worker) || atomic_load_explicit(&tb__solo.surprised, memory_order_relaxed))) ||
                      worker->loan_count || !deliver_lone_message(worker, &woken)))
      tb__turn_release(worker, actor, envelope);
    else
      is_released = false;
    if (UNLIKELY(is_released) && rules->is_live && is_interrupted(worker))
      break;
    if (UNLIKELY(is_released) ? envelope->kind == ENVELOPE_SPENT : envelope_is_done(worker, envelope))
      envelope = pass_envelope(worker, envelope);

    bool goes_on = !rules->is_live || LIKELY(worker_turns(worker) < until);
    if (!envelope) {
      atomic_store_explicit(&actor->mailbox.tail, NULL, memory_order_relaxed);
      if (woken && goes_on && run_queue_is_empty_unshared(&worker->queue)) {
        actor = woken;
        envelope = actor->mailbox.head;
        left = BATCH_TURNS;
        continue;
      }
    }
    if (woken)
      run_queue_push(&worker->queue, woken);
    if (envelope) {
      actor->mailbox.head = envelope;
      __builtin_prefetch(envelope_next(envelope));
      if (LIKELY(--left) && LIKELY(!rules->is_live || envelope->receiver == actor->plain_id))
        continue;
      run_queue_push(&worker->queue, actor);
    }
    actor = goes_on ? run_queue_take_unshared(&worker->queue) : NULL;
    if (UNLIKELY(!actor || (rules->is_live && needs_care(actor))))
      break;
    envelope = actor->mailbox.head;
    left = BATCH_TURNS;
  }
  worker->actor = NULL;
  worker->actor_id = 0;
  return actor;
}

#endif
