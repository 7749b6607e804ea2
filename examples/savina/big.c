/* Each actor pings a random peer, waits for its pong, and pings the next. */
#include "savina.h"

#define PEERS 120

TB_MESSAGE(neighbours, (tb_ref[PEERS], peers));
TB_MESSAGE(ping, (tb_ref, from), (uint32_t, peer));
TB_MESSAGE(pong, (uint32_t, peer));

struct peer {
  tb_ref judge;
  uint64_t left, seed, answered, history;
  uint32_t asked;
  struct neighbours all;
};

static void ping_another(struct peer *peer) {
  peer->asked = draw_below(&peer->seed, PEERS);
  TB_SEND(peer->all.peers[peer->asked], ping, tb_self(), peer->asked);
}

static void on_neighbours(void *state, const void *args) {
  ((struct peer *)state)->all = *(const struct neighbours *)args;
  ping_another(state);
}

static void on_ping(void *state, const void *args) {
  struct peer *peer = state;
  const struct ping *ping = args;
  peer->history = mix(peer->history, tb_id(ping->from));
  TB_SEND(ping->from, pong, ping->peer);
}

static void on_pong(void *state, const void *args) {
  struct peer *peer = state;
  peer->answered += ((const struct pong *)args)->peer == peer->asked;
  if (--peer->left)
    ping_another(peer);
  else
    TB_SEND(peer->judge, report, peer->answered, peer->history);
}

static const tb_class peer_class = {
    "peer", sizeof(struct peer),
    TB_METHODS(TB_ON(neighbours, on_neighbours), TB_ON(ping, on_ping), TB_ON(pong, on_pong))};

static uint64_t start(uint64_t size) {
  struct neighbours all;
  for (int i = 0; i < PEERS; i++)
    all.peers[i] = tb_spawn(&peer_class, &(struct peer){tb_self(), size, i});
  for (int i = 0; i < PEERS; i++)
    tb_send(all.peers[i], &neighbours_message, &all);
  return PEERS;
}

static bool is_right(uint64_t size, uint64_t total) {
  return total == PEERS * size;
}

const struct benchmark big = {"big", 20000, start, is_right};
