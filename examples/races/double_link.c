/* A session is put on a list when it goes idle, and taken off when it wakes. If it goes idle again before that, the
 * list becomes a ring, and the next walk along it never ends. */
#include "races.h"

TB_MESSAGE(went_idle);
TB_MESSAGE(woke);
TB_MESSAGE(wake, (tb_ref, pool));

struct session {
  struct session *volatile next;
};

struct pool {
  struct session *idle, session;
  bool any;
};

static void on_idle(void *state, const void *args) {
  struct pool *pool = state;
  if (fixed && pool->idle == &pool->session)
    return;
  pool->session.next = pool->idle;
  pool->idle = &pool->session;
  pool->any = false;
  for (const struct session *each = pool->idle; each; each = each->next)
    pool->any = true;
}

static void on_woke(void *state, const void *args) {
  ((struct pool *)state)->idle = NULL;
}

static const tb_class pool_class = {"pool", sizeof(struct pool),
                                    TB_METHODS(TB_ON(went_idle, on_idle), TB_ON(woke, on_woke))};

static void on_wake(void *state, const void *args) {
  TB_SEND(((const struct wake *)args)->pool, woke);
}

static const tb_class router_class = {"router", 0, TB_METHODS(TB_ON(wake, on_wake))};

static void on_start(void *pool, const void *args) {
  *(tb_ref *)pool = tb_spawn(&pool_class, NULL);
  TB_SEND(*(tb_ref *)pool, went_idle);
  TB_SEND(tb_spawn(&router_class, NULL), wake, *(tb_ref *)pool);
  TB_THEN(chore(3), went_idle);
}

static void on_served(void *pool, const void *args) {
  TB_SEND(*(tb_ref *)pool, went_idle);
}

const tb_class double_link = {"session", sizeof(tb_ref),
                              TB_METHODS(TB_ON(tb_start, on_start), TB_ON(went_idle, on_served))};
