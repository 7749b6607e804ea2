/* Two actors pass a message to and fro. */
#include "savina.h"

TB_MESSAGE(ping, (tb_ref, from));
TB_MESSAGE(pong);

struct player {
  tb_ref judge, other;
  uint64_t count;
};

static void on_ping(void *state, const void *args) {
  ((struct player *)state)->count++;
  TB_SEND(((const struct ping *)args)->from, pong);
}

static void on_finish(void *state, const void *args) {
  const struct player *ponger = state;
  TB_SEND(ponger->judge, report, ponger->count, ponger->count);
}

static void on_pong(void *state, const void *args) {
  struct player *pinger = state;
  if (pinger->count--)
    TB_SEND(pinger->other, ping, tb_self());
  else
    TB_SEND(pinger->other, finish);
}

static const tb_class ponger_class = {"ponger", sizeof(struct player),
                                      TB_METHODS(TB_ON(ping, on_ping), TB_ON(finish, on_finish))};
static const tb_class pinger_class = {"pinger", sizeof(struct player), TB_METHODS(TB_ON(pong, on_pong))};

static uint64_t start(uint64_t size) {
  tb_ref ponger = tb_spawn(&ponger_class, &(struct player){tb_self()});
  TB_SEND(tb_spawn(&pinger_class, &(struct player){.other = ponger, .count = size}), pong);
  return 1;
}

const struct benchmark pingpong = {"pingpong", 40000, start, is_size};
