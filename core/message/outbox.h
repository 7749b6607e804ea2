/* The outbox: what a turn sends waits here until the turn ends, and is then routed to mailboxes and promises.
 *
 * So a turn that never ends, because it crashed or was killed, has no effect on any other. */
#ifndef CORE_MESSAGE_OUTBOX_H
#define CORE_MESSAGE_OUTBOX_H

#include "core/message/references.h"

#define REASON_STOPPED "the actor has stopped"

void tb__envelope_take_handles(struct worker *worker, struct envelope *envelope);

static inline void envelope_fill(struct envelope *envelope, const struct worker *worker, enum envelope_kind kind,
                                 enum pool_kind pool, const tb_message *message) {
  envelope->message = message;
  envelope->fields = (worker ? worker->actor_id : 0) | (uint64_t)(kind | pool << ENVELOPE_KIND_BITS)
                                                           << (ENVELOPE_SENDER_BITS + 1);
  envelope->stamp = worker ? worker->stamp : 0;
  envelope->reply = NULL;
}

static inline size_t trailer_bytes(enum envelope_kind kind) {
  return kind >= ENVELOPE_PIPELINED ? sizeof(struct route) : 0;
}

static inline __attribute__((always_inline)) struct envelope *
envelope_at_hand(struct worker *worker, const tb_message *message, const void *args, size_t most) {
  enum pool_kind pool = pool_kind_for(sizeof(struct envelope) + most);
  struct envelope *envelope = pool_take_at_hand(&worker->pools[pool]);
  if (UNLIKELY(!envelope))
    return NULL;
  size_t size = most ? message->size : 0;
  envelope_fill(envelope, worker, ENVELOPE_DIRECT, pool, message);
  copy_easy_args(envelope->args, args, smaller(size, most));
  return envelope;
}

/* As envelope_new, for a direct one; or NULL, unless the message is small and has no handles, and a block is at hand.
 * Each size of block has its own code, in which the pool is a constant. */
static inline __attribute__((always_inline)) struct envelope *
envelope_if_easy(struct worker *worker, const tb_message *message, const void *args) {
  if (!message->size)
    return envelope_at_hand(worker, message, args, 0);
  if (UNLIKELY(message->kinds & HANDLE_FIELDS || !args))
    return NULL;
  if (message->size <= sizeof(uint64_t))
    return envelope_at_hand(worker, message, args, sizeof(uint64_t));
  return LIKELY(message->size <= EASY_ARGS_BYTES) ? envelope_at_hand(worker, message, args, EASY_ARGS_BYTES) : NULL;
}

/* `worker` is NULL outside the runtime. */
static inline __attribute__((always_inline)) struct envelope *envelope_make(struct worker *worker,
                                                                            enum envelope_kind kind,
                                                                            const tb_message *message, const void *args,
                                                                            size_t trailer) {
  size_t size = sizeof(struct envelope) + padded_size(message) + trailer;
  enum pool_kind pool = worker ? pool_kind_for(size) : POOL_HEAP;
  struct envelope *envelope = worker ? pool_take(worker->pools, pool, size) : tb__reallocate(NULL, size);
  envelope_fill(envelope, worker, kind, pool, message);
  if (LIKELY(args) && message->size <= EASY_ARGS_BYTES)
    copy_easy_args(envelope->args, args, message->size);
  else if (args)
    memcpy(envelope->args, args, message->size);
  else if (message->size)
    memset(envelope->args, 0, message->size);
  if (UNLIKELY(message->kinds & HANDLE_FIELDS))
    tb__envelope_take_handles(worker, envelope);
  return envelope;
}

/* An envelope from this worker's current actor, if any. It copies `args` (NULL: zeros), keeps the promises and blobs
 * in them, and takes their resolvers from the actor. */
static inline __attribute__((always_inline, nonnull(1))) struct envelope *
envelope_new(struct worker *worker, enum envelope_kind kind, const tb_message *message, const void *args) {
  return envelope_make(worker, kind, message, args, trailer_bytes(kind));
}

/* As envelope_new, with room for a ticket: a direct one, and an external one, which any thread may make. */
struct envelope *tb__envelope_for_ticket(struct worker *worker, const tb_message *message, const void *args);
struct envelope *tb__envelope_from_outside(const tb_message *message, const void *args);

static inline void outbox_add(struct worker *worker, struct envelope *envelope) {
  envelope_link(envelope, NULL);
  if (worker->outbox)
    envelope_link(worker->outbox_last, envelope);
  else
    worker->outbox = envelope;
  worker->outbox_last = envelope;
  worker->sent++;
}

#endif
