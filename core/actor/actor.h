/* Actors: what one holds, and the slots in which they live.
 *
 * A slot is reused, and its mailbox works whether or not an actor lives there. So a sender never asks whether its
 * receiver is alive: whoever owns the mailbox drops the envelopes that are not for the present actor. */
#ifndef CORE_ACTOR_ACTOR_H
#define CORE_ACTOR_ACTOR_H

#include "core/actor/mailbox.h"
#include "core/sched/worker.h"

#define ACTOR_NAME_MAX 255
#define FIRST_ACTOR_ID 1

struct actor {
  union {
    struct pool_block free_link;
    uint64_t plain_id; /* its id, or 0 once it has opened a source. No pointer is like an id. */
  };
  struct mailbox mailbox;
  _Atomic uint64_t id; /* 0 while the slot is free. Spawn's store pairs with actor_id's load, and publishes the rest. */
  uint64_t stamp;      /* of the slot's last turn; belongs to the mailbox's owner, and outlives the actor */
  const tb_class *class;
  void *state;
  uint64_t turns;
  uint64_t promise_sends;
  char *name;       /* NULL: the class's */
  tb_promise *owed; /* the promises whose resolvers it holds */
  void *hook_state;
  tb_source *sources; /* guarded by source.c's lock */
  uint64_t unchecked; /* in replay: its first turn since a digest of it has matched, or 0 */
  uint32_t slot;
  bool is_source;                  /* it has opened one */
  _Alignas(2) bool awaits_outside; /* one that keeps the run going. Replay knows this too. */
  bool is_supervised;              /* so a free run may make it fail */
};

static inline uint64_t actor_id(const struct actor *actor) {
  return atomic_load_explicit(&actor->id, memory_order_acquire);
}

static inline struct actor *actor_at(uint32_t slot) {
  return (struct actor *)(tb__actor_chunks[slot / POOL_ACTORS_A_CHUNK] + slot % POOL_ACTORS_A_CHUNK * POOL_ACTOR_BYTES);
}

static inline const char *actor_name(const struct actor *actor) {
  return actor->name ? actor->name : actor->class->name;
}

static inline tb_ref actor_ref(const struct actor *actor, uint32_t object) {
  return (tb_ref){.id_ = actor_id(actor), .slot_ = actor->slot, .object_ = object};
}

static inline void envelope_address(struct envelope *envelope, tb_ref to) {
  envelope->receiver = to.id_;
  envelope->slot = to.slot_;
  envelope->object = to.object_;
}

/* Loops over every slot, or every live actor, in no useful order. Only while no worker thread runs. */
struct actor *tb__slot_after(const struct actor *actor, bool live);
#define EACH_SLOT(name) for (struct actor * (name) = NULL; ((name) = tb__slot_after(name, false));)
#define EACH_ACTOR(name) for (struct actor * (name) = NULL; ((name) = tb__slot_after(name, true));)

/* The live actors that `wanted` picks, by id. The caller frees the array. Only while no worker thread runs. */
struct actor **tb__actors_by_id(bool (*wanted)(const struct actor *), size_t *count);

#endif
