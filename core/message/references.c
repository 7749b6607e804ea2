#include "core/message/references.h"

#include "core/actor/loans.h"
#include "core/actor/source.h"
#include "core/sched/solo.h"

_Static_assert(sizeof(tb_promise) <= POOL_PROMISE_BYTES, "a promise fits its block");

tb_promise *tb_promise_keep(tb_promise *promise) {
  if (promise)
    atomic_fetch_add_explicit(&promise->references, 1, memory_order_relaxed);
  return promise;
}

/* Returns how many references are left. */
static uint64_t count_down(const struct worker *worker, tb_promise *promise) {
  if (!is_unshared(worker))
    return atomic_fetch_sub_explicit(&promise->references, 1, memory_order_acq_rel) - 1;
  uint64_t left = atomic_load_explicit(&promise->references, memory_order_relaxed) - 1;
  atomic_store_explicit(&promise->references, left, memory_order_relaxed);
  return left;
}

/* A value can hold a promise whose value holds a promise, and so on, so they are freed by a loop, not by recursion. */
void tb__promise_release(struct worker *worker, tb_promise *promise) {
  if (count_down(worker, promise))
    return;
  promise->next_dying = worker->dying;
  worker->dying = promise;
  if (worker->releasing)
    return;
  worker->releasing = true;
  while ((promise = worker->dying)) {
    worker->dying = promise->next_dying;
    if (promise->root) {
      tb__promise_release(worker, promise->root);
    } else {
      tb__envelope_spend(worker, promise->value);
      envelope_free(worker, promise->value);
    }
    pool_give(worker->pools, POOL_PROMISES, promise);
  }
  worker->releasing = false;
}

void tb_promise_drop(tb_promise *promise) {
  if (!promise)
    return;
  if (!tb__worker)
    tb__outside_turn(__func__);
  if (tb__worker->actor)
    tb__lend(tb__worker, promise, false);
  else
    tb__promise_release(tb__worker, promise);
}

void tb__envelope_count_references(struct worker *worker, struct envelope *envelope, bool keep) {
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

void tb__envelope_spend(struct worker *worker, struct envelope *envelope) {
  if (UNLIKELY(envelope->message->kinds & HANDLE_FIELDS))
    tb__envelope_count_references(worker, envelope, false);
  if (envelope_has_route(envelope))
    tb__promise_release(worker, envelope_route(envelope)->promise);
  if (UNLIKELY(envelope_has_pack(envelope)))
    tb__pack_free(envelope);
  else if (UNLIKELY(envelope->has_ticket))
    tb__ticket_return(*envelope_ticket(envelope));
  envelope->kind = ENVELOPE_SPENT;
}
