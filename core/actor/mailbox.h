/* A lock-free queue of envelopes, with many senders and one owner.
 *
 * An envelope stays at the head until its turn is over, so "not empty" also means "scheduled": the sender that finds a
 * mailbox empty becomes its owner, and must run it or hand it to a run queue. */
#ifndef CORE_ACTOR_MAILBOX_H
#define CORE_ACTOR_MAILBOX_H

#include "core/actor/envelope.h"

struct mailbox {
  struct envelope *head; /* the owner's; meaningful only while `tail` is set */
  /* The exchange in mailbox_push pairs with the compare-and-swap in mailbox_advance: it hands the actor's state from
   * one owner to the next. */
  _Atomic(struct envelope *) tail;
};

enum mailbox_state {
  MAILBOX_MORE,  /* the head is the next envelope */
  MAILBOX_EMPTY, /* the caller is no longer the owner */
  MAILBOX_STUCK, /* a sender is half-way through a push: the head is as it was; try again later */
};

/* Returns true if the caller is now the owner. */
static inline bool mailbox_push(struct mailbox *mailbox, struct envelope *envelope) {
  envelope_link(envelope, NULL);
  struct envelope *previous = atomic_exchange_explicit(&mailbox->tail, envelope, memory_order_acq_rel);
  if (!previous) {
    mailbox->head = envelope;
    return true;
  }
  atomic_store_explicit(&previous->next, envelope, memory_order_release); /* pairs with the loads below */
  return false;
}

/* Removes the head, which is then the caller's to free. Owner only. */
static inline enum mailbox_state mailbox_advance(struct mailbox *mailbox) {
  struct envelope *head = mailbox->head;
  struct envelope *next = atomic_load_explicit(&head->next, memory_order_acquire);
  if (!next) {
    struct envelope *last = head;
    if (atomic_compare_exchange_strong_explicit(&mailbox->tail, &last, NULL, memory_order_release,
                                                memory_order_relaxed))
      return MAILBOX_EMPTY;
    next = atomic_load_explicit(&head->next, memory_order_acquire);
    if (!next)
      return MAILBOX_STUCK;
  }
  mailbox->head = next;
  return MAILBOX_MORE;
}

/* The rest is for one thread alone: a serial runtime, or a soloist. */

static inline struct envelope *mailbox_first(const struct mailbox *mailbox) {
  return atomic_load_explicit(&mailbox->tail, memory_order_relaxed) ? mailbox->head : NULL;
}

/* True if it was empty. */
static inline bool mailbox_append(struct mailbox *mailbox, struct envelope *envelope) {
  struct envelope *last = atomic_load_explicit(&mailbox->tail, memory_order_relaxed);
  envelope_link(envelope, NULL);
  if (last)
    envelope_link(last, envelope);
  else
    mailbox->head = envelope;
  atomic_store_explicit(&mailbox->tail, envelope, memory_order_relaxed);
  return !last;
}

static inline struct envelope *mailbox_take(struct mailbox *mailbox) {
  struct envelope *first = mailbox_first(mailbox);
  if (first && !(mailbox->head = envelope_next(first)))
    atomic_store_explicit(&mailbox->tail, NULL, memory_order_relaxed);
  return first;
}

#endif
