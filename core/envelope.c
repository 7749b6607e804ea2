#include "core/envelope.h"

#include "core/promise.h"
#include "core/runtime.h"

void tb__envelope_each_resolver(struct worker *worker, struct envelope *envelope,
                                void (*visit)(struct worker *, tb_resolver *, struct envelope *)) {
  for (const tb_field_ *field = envelope->message->fields; field->name; field++) {
    tb_resolver *resolvers = (tb_resolver *)(envelope->args + field->offset);
    for (size_t i = 0; field->kind == TB_RESOLVER_ && i < field->size / sizeof *resolvers; i++)
      if (resolvers[i].promise_)
        visit(worker, &resolvers[i], envelope);
  }
}

static void count_references(struct worker *worker, struct envelope *envelope, bool keep) {
  for (const tb_field_ *field = envelope->message->fields; field->name; field++) {
    if (field->kind != TB_PROMISE_ && field->kind != TB_BLOB_)
      continue;
    for (size_t at = 0; at < field->size; at += sizeof(void *)) {
      void *handle;
      memcpy(&handle, envelope->args + field->offset + at, sizeof handle);
      if (field->kind == TB_BLOB_)
        keep ? (void)tb_blob_keep(handle) : tb_blob_drop(handle);
      else if (handle)
        keep ? (void)tb_promise_keep(handle) : tb__promise_release(worker, handle);
    }
  }
}

/* Most messages are a few words, for which a call to memcpy costs more than the copy. */
static inline void copy_args(unsigned char *to, const unsigned char *from, size_t size) {
  if (size >= 8 && size <= 16) {
    memcpy(to, from, 8);
    memcpy(to + size - 8, from + size - 8, 8);
  } else if (size == 4) {
    memcpy(to, from, 4);
  } else if (size) {
    memcpy(to, from, size);
  }
}

struct envelope *tb__envelope_new(struct worker *worker, enum envelope_kind kind, const tb_message *message,
                                  const void *args) {
  size_t size =
      sizeof(struct envelope) + padded_size(message) + (kind >= ENVELOPE_PIPELINED ? sizeof(struct route) : 0);
  enum pool_kind pool = pool_kind_for(size);
  struct envelope *envelope = pool_take(worker->pools, pool, size);
  envelope->message = message;
  envelope->sender = worker->actor_id;
  envelope->kind = kind;
  envelope->pool = pool;
  envelope->stamp = worker->stamp;
  envelope->reply = NULL;
  if (LIKELY(args))
    copy_args(envelope->args, args, message->size);
  else if (message->size)
    memset(envelope->args, 0, message->size);
  if (UNLIKELY(message->kinds & HANDLE_FIELDS)) {
    count_references(worker, envelope, true);
    tb__envelope_each_resolver(worker, envelope, tb__resolver_pack);
  }
  return envelope;
}

void tb__envelope_spend(struct worker *worker, struct envelope *envelope) {
  if (UNLIKELY(envelope->message->kinds & HANDLE_FIELDS))
    count_references(worker, envelope, false);
  if (envelope_has_route(envelope))
    tb__promise_release(worker, envelope_route(envelope)->promise);
  envelope->kind = ENVELOPE_SPENT;
}
