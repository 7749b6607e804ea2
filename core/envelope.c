#include "core/envelope.h"

#include "core/outbox.h"
#include "core/promise.h"
#include "core/source.h"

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

void tb__envelope_each_blob(struct envelope *envelope, void (*visit)(tb_blob **, void *), void *context) {
  for (const tb_field_ *field = envelope->message->fields; field->name; field++)
    for (size_t at = 0; field->kind == TB_BLOB_ && at < field->size; at += sizeof(void *))
      visit((tb_blob **)(envelope->args + field->offset + at), context);
}

void tb__envelope_take_handles(struct worker *worker, struct envelope *envelope) {
  count_references(worker, envelope, true);
  tb__envelope_each_resolver(worker, envelope, tb__resolver_pack);
}

struct envelope *tb__envelope_for_ticket(struct worker *worker, const tb_message *message, const void *args) {
  return envelope_make(worker, ENVELOPE_DIRECT, message, args, sizeof(struct ticket));
}

struct envelope *tb__envelope_from_outside(const tb_message *message, const void *args) {
  return envelope_make(NULL, ENVELOPE_EXTERNAL, message, args, sizeof(struct ticket));
}

void tb__envelope_spend(struct worker *worker, struct envelope *envelope) {
  if (UNLIKELY(envelope->message->kinds & HANDLE_FIELDS))
    count_references(worker, envelope, false);
  if (envelope_has_route(envelope))
    tb__promise_release(worker, envelope_route(envelope)->promise);
  if (UNLIKELY(envelope->has_ticket))
    tb__ticket_return(*envelope_ticket(envelope));
  envelope->kind = ENVELOPE_SPENT;
}
