/* Finds the method with which a class handles a message. */
#ifndef CORE_RUN_METHODS_H
#define CORE_RUN_METHODS_H

#include "core/actor/actor.h"

unsigned tb__method_search(const tb_class *actor_class, const tb_message *message);

/* The message of a class's method, counted from 1; or NULL. */
const tb_message *tb__method_message(const tb_class *actor_class, uint64_t method);

/* Where the program's own code for that method begins: past the entry function, if TB_HANDLERS has made one. */
const void *tb__method_code(const tb_class *actor_class, unsigned method);

/* Searches for the method, and keeps it in the worker's cache. */
const struct cached_method *tb__method_learn(struct worker *worker, const tb_class *actor_class,
                                             const tb_message *message);

static inline struct cached_method *method_slot(struct worker *worker, const tb_class *actor_class,
                                                const tb_message *message) {
  uint64_t hash = ((uintptr_t)message + 4 * (uintptr_t)actor_class) * worker->method_salt;
  return &worker->methods[hash >> (64 - METHOD_CACHE_BITS)];
}

static inline const struct cached_method *method_of(struct worker *worker, const tb_class *actor_class,
                                                    const tb_message *message) {
  const struct cached_method *cached = method_slot(worker, actor_class, message);
  return LIKELY(cached->message == message && cached->actor_class == actor_class)
             ? cached
             : tb__method_learn(worker, actor_class, message);
}

/* The place of the message's handler in the class, from 1; or that of a common method (see monitor.h); or 0. */
static inline unsigned method_for(struct worker *worker, const tb_class *actor_class, const tb_message *message) {
  return method_of(worker, actor_class, message)->method;
}

#endif
