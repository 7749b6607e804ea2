/* A token goes round a ring. */
#include "savina.h"

#define STATIONS 100

TB_MESSAGE(link_to, (tb_ref, next));
TB_MESSAGE(token, (uint64_t, hops_left));

struct station {
  tb_ref judge, next;
  uint64_t hops;
};

static void on_link(void *state, const void *args) {
  ((struct station *)state)->next = ((const struct link_to *)args)->next;
}

static void on_token(void *state, const void *args) {
  struct station *station = state;
  uint64_t hops_left = ((const struct token *)args)->hops_left;
  if (!hops_left) {
    TB_SEND(station->next, finish);
    return;
  }
  station->hops++;
  TB_SEND(station->next, token, hops_left - 1);
}

static void on_finish(void *state, const void *args) {
  const struct station *station = state;
  TB_SEND(station->judge, report, station->hops, station->hops);
  TB_SEND(station->next, finish);
  tb_stop();
}

static const tb_class station_class = {
    "station", sizeof(struct station),
    TB_METHODS(TB_ON(link_to, on_link), TB_ON(token, on_token), TB_ON(finish, on_finish))};

static uint64_t start(uint64_t size) {
  tb_ref last = tb_spawn(&station_class, &(struct station){tb_self()}), first = last;
  for (int i = 1; i < STATIONS; i++)
    first = tb_spawn(&station_class, &(struct station){tb_self(), first});
  TB_SEND(last, link_to, first);
  TB_SEND(first, token, size);
  return STATIONS;
}

const struct benchmark threadring = {"threadring", 100000, start, is_size};
