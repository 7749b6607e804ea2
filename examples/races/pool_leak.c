/* Six clients each take a worker from a pool of two, twenty times. One that gives up waiting is still granted a worker
 * later, and never gives it back. */
#include "races.h"

#define CLIENTS 6
#define WORKERS 2
#define ROUNDS 20
#define WAITING_MAX (CLIENTS * ROUNDS)

TB_MESSAGE(take_worker);
TB_MESSAGE(give_back);
TB_MESSAGE(close_pool);
TB_MESSAGE(begin);
TB_MESSAGE(granted, (tb_promise *, request));
TB_MESSAGE(worked);
TB_MESSAGE(next_round);
TB_MESSAGE(client_done);

struct pool {
  int held, first_waiting, last_waiting;
  bool closed;
  tb_resolver waiting[WAITING_MAX];
};

static void on_take(struct pool *pool, const struct take_worker *message) {
  if (pool->held < WORKERS)
    pool->held++;
  else
    pool->waiting[pool->last_waiting++] = tb_defer();
}

static void on_give_back(struct pool *pool, const struct give_back *message) {
  if (pool->first_waiting < pool->last_waiting)
    tb_resolve(pool->waiting[pool->first_waiting++], NULL, NULL);
  else
    pool->held--;
}

static void on_close(struct pool *pool, const struct close_pool *message) {
  pool->closed = true;
}

static const char *check(const void *state) {
  const struct pool *pool = state;
  return pool->closed && pool->held ? "a worker was never given back" : NULL;
}

TB_HANDLERS(pool_handlers, struct pool, (take_worker, on_take), (give_back, on_give_back), (close_pool, on_close));
static const tb_class pool_class = {.name = "pool", TB_HANDLED_BY(pool_handlers), .check = check};

struct client {
  tb_ref pool;
  int rounds;
  tb_resolver done;
};

static void on_next_round(struct client *client, const void *message) {
  if (client->rounds++ == ROUNDS) {
    tb_resolve(client->done, NULL, NULL);
    return;
  }
  tb_promise *request = TB_ASK(client->pool, take_worker);
  TB_THEN(tb_timeout(request, 30 * TB_SECOND), granted, request);
}

static void on_begin(struct client *client, const struct begin *message) {
  client->done = tb_defer();
  on_next_round(client, NULL);
}

static void on_granted(struct client *client, const struct granted *message) {
  if (!tb_error())
    TB_THEN(chore(1), worked);
  else if (fixed)
    TB_THEN(message->request, worked);
  else
    on_next_round(client, NULL);
}

static void on_worked(struct client *client, const struct worked *message) {
  TB_THEN(TB_ASK(client->pool, give_back), next_round);
}

TB_HANDLERS(client_handlers, struct client, (begin, on_begin), (next_round, on_next_round), (granted, on_granted),
            (worked, on_worked));
static const tb_class client_class = {.name = "client", TB_HANDLED_BY(client_handlers)};

struct office {
  tb_ref pool;
  int done;
};

static void on_start(struct office *office, const struct tb_start *message) {
  office->pool = tb_spawn(&pool_class, NULL);
  for (int i = 1; i <= CLIENTS; i++)
    TB_THEN(TB_ASK(tb_spawn_named(&client_class, &(struct client){office->pool}, "client%d", i), begin), client_done);
}

static void on_client_done(struct office *office, const struct client_done *message) {
  if (++office->done == CLIENTS)
    TB_SEND(office->pool, close_pool);
}

TB_HANDLERS(pool_leak_handlers, struct office, (tb_start, on_start), (client_done, on_client_done));
const tb_class pool_leak = {.name = "office", TB_HANDLED_BY(pool_leak_handlers)};
