/* An envelope carries one message, or one step in settling a promise, from a turn's outbox to where it is going. */
#ifndef CORE_ACTOR_ENVELOPE_H
#define CORE_ACTOR_ENVELOPE_H

#include "core/sched/worker.h"

#include <stdatomic.h>
#include <string.h>
#include <turnback.h>

enum envelope_kind {
  ENVELOPE_DIRECT,   /* a message to an actor */
  ENVELOPE_EXTERNAL, /* a message from outside the program */
  ENVELOPE_VALUE,    /* settles `reply`, which then owns it */
  ENVELOPE_SPENT,    /* handled, but still the head of its mailbox */
  /* These first wait for a promise, and have a route. */
  ENVELOPE_PIPELINED, /* a message to the actor that the promise stands for */
  ENVELOPE_CALLBACK,  /* a message to its own sender */
  ENVELOPE_FOLLOW,    /* settles `reply` as the promise was settled */
};

#define ENVELOPE_SENDER_BITS 55
#define ENVELOPE_KIND_BITS 3

struct envelope {
  _Atomic(struct envelope *) next; /* in an outbox, a promise's waiters or a mailbox; see mailbox.h for the pairing */
  const tb_message *message;
  uint64_t receiver;
  union {
    struct {
      uint64_t sender : ENVELOPE_SENDER_BITS, has_ticket : 1, kind : ENVELOPE_KIND_BITS, pool : 5;
    };
    uint64_t fields; /* all four at once */
  };
  uint64_t stamp;    /* the highest stamp among the turns that caused it; see docs/design.md */
  tb_promise *reply; /* owns a reference, and the duty to settle it */
  uint32_t slot, object;
  unsigned char args[];
};

/* Follows the arguments of an envelope that waits for a promise. */
struct route {
  tb_promise *promise; /* owns a reference */
  uint64_t ordinal;    /* how many promise messages its sender had sent, this one included */
};

/* Follows the arguments of a message that counts against a source's window. */
struct ticket {
  tb_source *source;
  size_t bytes;
};

#define FIELD_BIT(kind) (1U << (kind))
#define HANDLE_FIELDS (FIELD_BIT(TB_PROMISE_) | FIELD_BIT(TB_RESOLVER_) | FIELD_BIT(TB_BLOB_))

#define FIELDS_INSIDE_ONLY (FIELD_BIT(TB_REF_) | FIELD_BIT(TB_PROMISE_) | FIELD_BIT(TB_RESOLVER_))

static inline bool envelope_has_route(const struct envelope *envelope) {
  return envelope->kind >= ENVELOPE_PIPELINED;
}

static inline size_t padded_size(const tb_message *message) {
  return ((size_t)message->size + 7) & ~(size_t)7;
}

static inline struct route *envelope_route(const struct envelope *envelope) {
  return (struct route *)(envelope->args + padded_size(envelope->message));
}

static inline struct ticket *envelope_ticket(struct envelope *envelope) {
  return (struct ticket *)(envelope->args + padded_size(envelope->message));
}

static inline void envelope_attach(struct envelope *envelope, struct ticket ticket) {
  *envelope_ticket(envelope) = ticket;
  envelope->has_ticket = true;
}

#define EASY_ARGS_BYTES 32

/* Most messages are a few words, for which a call to memcpy costs more than the copy. */
static inline __attribute__((always_inline)) void copy_easy_args(unsigned char *to, const unsigned char *from,
                                                                 size_t size) {
  if (size >= 8) { /* wider loads would have to wait for the caller's stores */
    for (size_t at = 0; at + 8 < size; at += 8) {
      memcpy(to + at, from + at, 8);
      __asm__(""); /* or the compiler makes a call of the loop */
    }
    memcpy(to + size - 8, from + size - 8, 8);
  } else if (size >= 4) {
    memcpy(to, from, 4);
    memcpy(to + size - 4, from + size - 4, 4);
  } else if (size) {
    to[0] = from[0];
    to[size / 2] = from[size / 2];
    to[size - 1] = from[size - 1];
  }
}

/* For a list that one thread owns. */
static inline struct envelope *envelope_next(const struct envelope *envelope) {
  return atomic_load_explicit(&envelope->next, memory_order_relaxed);
}

static inline void envelope_link(struct envelope *envelope, struct envelope *next) {
  atomic_store_explicit(&envelope->next, next, memory_order_relaxed);
}

static inline bool same_message(const tb_message *a, const tb_message *b) {
  return a == b || (a->size == b->size && strcmp(a->name, b->name) == 0);
}

/* The number of the message's method, where the list's numbers start at `first`; or 0. */
static inline unsigned method_among(const tb_method *methods, unsigned first, const tb_message *message) {
  for (unsigned i = 0; methods[i].message; i++)
    if (same_message(methods[i].message, message))
      return first + i;
  return 0;
}

/* Calls `visit` on each place for a blob in the arguments. */
void tb__envelope_each_blob(struct envelope *envelope, void (*visit)(tb_blob **, void *), void *context);

/* Calls `visit` on each resolver in the arguments. */
void tb__envelope_each_resolver(struct worker *worker, struct envelope *envelope,
                                void (*visit)(struct worker *, tb_resolver *, struct envelope *));

static inline void envelope_free(struct worker *worker, struct envelope *envelope) {
  pool_give(worker->pools, envelope->pool, envelope);
}

#endif
