#include "core/run/methods.h"

#include "core/run/monitor.h"

#define MISSES_FOR_NEW_SALT 1024

unsigned tb__method_search(const tb_class *actor_class, const tb_message *message) {
  unsigned own = method_among(actor_class->methods, 1, message);
  return own ? own : method_among(tb__common_methods, FIRST_COMMON_METHOD, message);
}

static void lack_method(void *state, const void *args) {
  (void)state;
  (void)args;
  const struct worker *worker = tb__worker;
  tb__watch.on = false;
  tb__fatal("%s got the message %s, for which its class %s has no method", actor_name(worker->actor),
            worker->envelope->message->name, worker->actor->class->name);
}

/* Two busy methods that share a slot would miss in every turn. So the hash changes for as long as misses keep coming.
 */
const struct cached_method *tb__method_learn(struct worker *worker, const tb_class *actor_class,
                                             const tb_message *message) {
  if (worker->method_misses++ % MISSES_FOR_NEW_SALT == 0)
    worker->method_salt = blend(0, worker->method_misses) | 1;
  unsigned method = tb__method_search(actor_class, message);
  const tb_method *entry = !method                 ? NULL
                           : is_own_method(method) ? &actor_class->methods[method - 1]
                                                   : &tb__common_methods[method - FIRST_COMMON_METHOD];
  struct cached_method *slot = method_slot(worker, actor_class, message);
  *slot = (struct cached_method){actor_class, message, entry ? entry->handler : lack_method, method};
  return slot;
}

const tb_message *tb__method_message(const tb_class *actor_class, uint64_t method) {
  bool is_common = method >= FIRST_COMMON_METHOD;
  const tb_method *methods = is_common ? tb__common_methods : actor_class->methods;
  for (uint64_t i = 0; methods[i].message; i++)
    if (i + (is_common ? FIRST_COMMON_METHOD : 1) == method)
      return methods[i].message;
  return NULL;
}

const void *tb__method_code(const tb_class *actor_class, unsigned method) {
  if (!is_own_method(method))
    return (const void *)tb__common_methods[method - FIRST_COMMON_METHOD].handler;
  const tb_method *end = actor_class->methods;
  while (end->message)
    end++;
  return (const void *)(end->handler ? end : actor_class->methods)[method - 1].handler;
}
