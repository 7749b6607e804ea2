/* What promises and envelopes hold, and how that is released. */
#ifndef CORE_MESSAGE_REFERENCES_H
#define CORE_MESSAGE_REFERENCES_H

#include "core/message/pack.h"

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

void tb__promise_release(struct worker *worker, tb_promise *promise);

/* Keeps, or drops, the promises and blobs in its arguments. */
void tb__envelope_count_references(struct worker *worker, struct envelope *envelope, bool keep);

/* Drops the promises and blobs that it holds, and leaves it spent. Its reply and resolvers must be dealt with. */
void tb__envelope_spend(struct worker *worker, struct envelope *envelope);

_Static_assert(ENVELOPE_PIPELINED == 4, "the kinds with a route share a bit");

/* After its turn. False if it has taken on the next arguments of its pack, and its actor is to take it again. Otherwise
 * it holds nothing any more. */
static inline __attribute__((always_inline)) bool envelope_is_done(struct worker *worker, struct envelope *envelope) {
  const struct envelope marks = {.has_ticket = true, .kind = ENVELOPE_PIPELINED};
  if (!(envelope->fields & marks.fields) && LIKELY(!(envelope->message->kinds & HANDLE_FIELDS)))
    return true;
  if (envelope_has_pack(envelope) && pack_advance(envelope))
    return false;
  tb__envelope_spend(worker, envelope);
  return true;
}

/* The same, but one that is done is left spent. */
static inline void envelope_spend(struct worker *worker, struct envelope *envelope) {
  if (envelope_is_done(worker, envelope))
    envelope->kind = ENVELOPE_SPENT;
}

#endif
