/* A client puts a value under a key of its own, and then gets it, again and again. Whatever has gone wrong meanwhile,
 * each get must give what it put last. */
#include "raft.h"

#define PAUSE_TIME ELECTION_TIME
#define PATIENCE ELECTION_TIME

TB_MESSAGE(begin);
TB_MESSAGE(try_a_node, (int, attempt));

struct client {
  int address;
  tb_ref network;
  tb_resolver finished;
  int serial; /* of its present request: the odd ones put */
  int attempt;
  int stored, got;
};

static void try_later(struct client *client, int64_t delay) {
  TB_THEN(tb_after(delay, NULL), try_a_node, ++client->attempt);
}

/* The values only rise, so an old one can be told. */
static void send_request(const struct client *client, int node) {
  TB_SEND(client->network, request, client->address, node, client->serial, client->address - NODES - 1,
          client->serial % 2 ? client->serial : 0);
}

static void on_begin(struct client *client, const struct begin *message) {
  client->finished = tb_defer();
  client->serial = 1;
  TB_SEND(client->network, plug_in, client->address, tb_self());
  try_later(client, 2 * ELECTION_TIME);
}

static void on_try_a_node(struct client *client, const struct try_a_node *message) {
  if (message->attempt != client->attempt || client->serial > settings.requests)
    return;
  send_request(client, 1 + (int)tb_random_below(NODES));
  try_later(client, PATIENCE);
}

static void on_response(struct client *client, const struct response *response) {
  if (response->serial != client->serial)
    return;
  if (!response->done) {
    if (response->leader)
      send_request(client, response->leader);
    return;
  }
  client->stored = client->serial % 2 ? client->serial : client->stored;
  client->got = response->value;
  if (++client->serial > settings.requests)
    tb_resolve(client->finished, NULL, NULL);
  else
    try_later(client, (int64_t)tb_random_below(PAUSE_TIME));
}

static const char *check(const void *state) {
  const struct client *client = state;
  return client->got != client->stored ? "it got an older value than it had put" : NULL;
}

static void inspect(const void *state, tb_inspector *out) {
  const struct client *client = state;
  tb_show_int(out, "stored", client->stored);
  tb_show_bool(out, "done", client->serial > settings.requests);
}

TB_HANDLERS(client_handlers, struct client, (begin, on_begin), (try_a_node, on_try_a_node), (response, on_response));
static const tb_class client_class = {
    .name = "client", TB_HANDLED_BY(client_handlers), .inspect = inspect, .check = check};

tb_promise *start_client(int address, tb_ref network) {
  return TB_ASK(tb_spawn_named(&client_class, &(struct client){address, network}, "client%d", address - NODES), begin);
}
