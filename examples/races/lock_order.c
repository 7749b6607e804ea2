/* Two transfers each lock their payer and then their payee. In opposite directions, each can end up waiting for the
 * other. */
#include "races.h"

TB_MESSAGE(lock);
TB_MESSAGE(unlock);
TB_MESSAGE(transfer);
TB_MESSAGE(locked, (int, count));

struct mutex {
  bool held;
  tb_resolver waiting;
};

static void on_lock(void *state, const void *args) {
  struct mutex *mutex = state;
  if (mutex->held)
    mutex->waiting = tb_defer();
  mutex->held = true;
}

static void on_unlock(void *state, const void *args) {
  struct mutex *mutex = state;
  mutex->held = tb_resolve(mutex->waiting, NULL, NULL);
}

static const tb_class mutex_class = {"mutex", sizeof(struct mutex),
                                     TB_METHODS(TB_ON(lock, on_lock), TB_ON(unlock, on_unlock))};

static void on_transfer(void *state, const void *args) {
  TB_THEN(TB_ASK(((tb_ref *)state)[0], lock), locked, 1);
}

static void on_locked(void *state, const void *args) {
  const tb_ref *mutexes = state;
  if (((const struct locked *)args)->count == 1) {
    TB_THEN(TB_ASK(mutexes[1], lock), locked, 2);
    return;
  }
  TB_SEND(mutexes[1], unlock);
  TB_SEND(mutexes[0], unlock);
}

static const tb_class clerk_class = {"clerk", 2 * sizeof(tb_ref),
                                     TB_METHODS(TB_ON(transfer, on_transfer), TB_ON(locked, on_locked))};

static void on_start(void *state, const void *args) {
  tb_ref *mutexes = state;
  mutexes[0] = tb_spawn_named(&mutex_class, NULL, "savings");
  mutexes[1] = tb_spawn_named(&mutex_class, NULL, "current");
  TB_SEND(tb_spawn_named(&clerk_class, mutexes, "clerk0"), transfer);
  TB_THEN(chore(4), transfer);
}

static void on_second_transfer(void *state, const void *args) {
  const tb_ref *mutexes = state, reversed[] = {mutexes[1], mutexes[0]};
  TB_SEND(tb_spawn_named(&clerk_class, fixed ? mutexes : reversed, "clerk1"), transfer);
}

const tb_class lock_order = {"branch", 2 * sizeof(tb_ref),
                             TB_METHODS(TB_ON(tb_start, on_start), TB_ON(transfer, on_second_transfer))};
