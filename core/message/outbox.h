/* The outbox: what a turn sends waits here until the turn ends, and is then routed to mailboxes and promises.
 *
 * So a turn that never ends, because it crashed or was killed, has no effect on any other. */
#ifndef CORE_MESSAGE_OUTBOX_H
#define CORE_MESSAGE_OUTBOX_H

#include "core/message/references.h"

#define REASON_STOPPED "the actor has stopped"

void tb__envelope_take_handles(struct worker *worker, struct envelope *envelope);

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

/* As envelope_new; or NULL, unless the message is small and has no handles, and a block is at hand. */
static inline __attribute__((always_inline)) struct envelope *
envelope_if_easy(struct worker *worker, enum envelope_kind kind, const tb_message *message, const void *args) {
  size_t size = message->size;
  if (UNLIKELY(size > EASY_ARGS_BYTES || message->kinds & HANDLE_FIELDS || (!args && size)))
    return NULL;
  enum pool_kind pool = pool_kind_for(sizeof(struct envelope) + size + trailer_bytes(kind));
  struct envelope *envelope = pool_take_at_hand(&worker->pools[pool]);
  if (UNLIKELY(!envelope))
    return NULL;
  envelope_fill(envelope, worker, kind, pool, message);
  copy_easy_args(envelope->args, args, size);
  return envelope;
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
