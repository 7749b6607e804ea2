#include "core/run/lifecycle.h"

#include "core/actor/heap.h"
#include "core/actor/retired_names.h"
#include "core/actor/source.h"
#include "core/message/promise.h"
#include "core/message/routing.h"
#include "core/sched/solo.h"

#include <stdarg.h>
#include <stdio.h>

/* Workers claim ids in blocks, so that spawning rarely touches a shared counter. */
#define ID_BLOCK 256

static _Atomic uint64_t unclaimed_id; /* orders nothing */

static uint64_t fresh_id(struct worker *worker) {
  if (worker->next_id == worker->id_limit) {
    worker->next_id = atomic_fetch_add_explicit(&unclaimed_id, ID_BLOCK, memory_order_relaxed);
    worker->id_limit = worker->next_id + ID_BLOCK;
  }
  return worker->next_id++;
}

uint64_t tb__first_unclaimed_id(void) {
  return atomic_load(&unclaimed_id);
}

static void *copy_in(struct worker *worker, const void *bytes, size_t size) {
  void *copy = tb__heap_take(worker, size);
  return bytes ? memcpy(copy, bytes, size) : memset(copy, 0, size);
}

static struct actor *make(struct worker *worker, const tb_class *actor_class, const void *state, const char *name) {
  if (UNLIKELY(!actor_class || !actor_class->name || !actor_class->methods))
    tb__fatal("an actor's class needs a name and methods");
  struct actor *actor = pool_take(worker->pools, POOL_ACTORS, 0);
  actor->class = actor_class;
  actor->state = actor_class->state_size ? copy_in(worker, state, actor_class->state_size) : NULL;
  actor->name = name ? copy_in(worker, name, strlen(name) + 1) : NULL;
  actor->turns = actor->unchecked = 0;
  actor->promise_sends = 0;
  actor->awaits_outside = actor->is_supervised = false;
  if (!actor->slot)
    actor->slot = tb__pool_slot_of(actor);
  return actor;
}

struct actor *tb__actor_first(struct worker *worker, const tb_class *actor_class, const void *state) {
  struct actor *actor = make(worker, actor_class, state, NULL);
  atomic_store(&actor->id, actor->plain_id = FIRST_ACTOR_ID);
  atomic_store(&unclaimed_id, FIRST_ACTOR_ID + 1);
  return actor;
}

static tb_ref spawn(struct worker *worker, const tb_class *actor_class, const void *state, const char *name) {
  struct actor *actor = make(worker, actor_class, state, name);
  uint64_t id = fresh_id(worker);
  if (worker->hooks)
    id = worker->hooks->actor_spawns(worker, actor, id);
  atomic_store_explicit(&actor->id, actor->plain_id = id, memory_order_release);
  return actor_ref(actor, 0);
}

tb_ref tb_spawn(const tb_class *actor_class, const void *state) {
  return spawn(TURN_WORKER(), actor_class, state, NULL);
}

tb_ref tb_spawn_named(const tb_class *actor_class, const void *state, const char *format, ...) {
  char name[ACTOR_NAME_MAX + 1];
  va_list arguments;
  va_start(arguments, format);
  int length = vsnprintf(name, sizeof name, format, arguments);
  va_end(arguments);
  return spawn(TURN_WORKER(), actor_class, state, length > 0 ? name : NULL);
}

void tb_stop(void) {
  TURN_WORKER()->stopping = true;
}

void tb__actor_destroy(struct worker *worker, struct actor *actor) {
  if (actor->class->destroy)
    actor->class->destroy(actor->state);
  if (actor->state)
    tb__heap_give(worker, actor->state);
  if (UNLIKELY(actor->name) || UNLIKELY(actor->class != worker->last_stopped))
    tb__names_retire(worker, actor);
  if (actor->name)
    tb__heap_give(worker, actor->name);
  actor->name = NULL;
}

/* The envelope of the turn that has just ended is still the first, unless a replay has taken it out. */
static bool has_other_mail(const struct worker *worker, const struct actor *actor) {
  const struct envelope *first = mailbox_first(&actor->mailbox);
  return first && (first != worker->envelope || !worker->actor_id || envelope_next(first));
}

static __attribute__((noinline)) void drop_mail(struct worker *worker, struct actor *actor) {
  bool has_own = worker->actor_id && mailbox_first(&actor->mailbox) == worker->envelope;
  struct envelope *own = has_own ? mailbox_take(&actor->mailbox) : NULL;
  for (struct envelope *envelope; (envelope = mailbox_take(&actor->mailbox));) {
    if (own && envelope->kind != ENVELOPE_EXTERNAL)
      solo_note_effect(worker, envelope->stamp);
    envelope->stamp = larger(envelope->stamp, worker->stamp);
    tb__drop_undeliverable(worker, envelope);
    envelope_free(worker, envelope);
  }
  if (own)
    mailbox_append(&actor->mailbox, own);
}

void tb__actor_retire(struct worker *worker, struct actor *actor) {
  if (actor->owed) {
    tb__break_owed(worker, actor);
    for (struct envelope *envelope = worker->outbox; envelope; envelope = envelope_next(envelope))
      envelope->stamp = larger(envelope->stamp, actor->stamp); /* a lock may have raised that above the turn's */
  }
  worker->failure = NULL;
  if (actor->is_source)
    tb__sources_disown(actor);
  if (worker->hooks && worker->hooks->actor_stops)
    worker->hooks->actor_stops(worker, actor);
  if ((worker->serial || is_unshared(worker)) && UNLIKELY(has_other_mail(worker, actor)))
    drop_mail(worker, actor);

  atomic_store_explicit(&actor->id, 0, memory_order_relaxed);
  pool_give(worker->pools, POOL_ACTORS, actor);
}

static bool has_destroy(const struct actor *actor) {
  return actor->class->destroy != NULL;
}

static void destroy_watched(const struct actor *actor, bool watched) {
  tb__watch.on = watched && tb__watcher;
  actor->class->destroy(actor->state);
  tb__watch.on = false;
}

void tb__actors_close(struct worker *worker, bool watched) {
  /* Slots are dealt out differently in replay; ids are not, so `destroy` runs in the same order. */
  size_t count;
  struct actor **actors = tb__actors_by_id(has_destroy, &count);
  for (size_t i = 0; i < count; i++)
    destroy_watched(actors[i], watched);
  free(actors);
  EACH_ACTOR(actor) {
    if (!allocator_has(&tb__actor_heap, actor->state))
      free(actor->state);
    if (!allocator_has(&tb__actor_heap, actor->name))
      free(actor->name);
    tb__actor_retire(worker, actor);
  }
  tb__outbox_flush(worker);
}
