/* The network. Live, it only loses packets. In `turnback explore --faults custom`, it does all that Raft has to bear:
 * it also copies and delays them, and cuts nodes off from the others. Clients can still reach a node that is cut off.
 */
#include "raft.h"

#include <stdio.h>

#define WEATHER_TIME HEARTBEAT_TIME
#define CUT_TICKS 8 /* of that: a while longer than an election takes */

struct network {
  tb_ref actors[ADDRESSES];
  int cut_for[ADDRESSES]; /* in ticks */
};

static bool is_node(int address) {
  return address <= NODES;
}

/* The names of the faults that one kind of packet can meet. */
struct fates {
  const char *lost, *late, *copied;
};

static void carry(struct network *network, const tb_message *message, const void *args, struct fates fates) {
  const struct packet *packet = args;
  bool is_cut =
      is_node(packet->from) && is_node(packet->to) && (network->cut_for[packet->from] || network->cut_for[packet->to]);
  if (is_cut || (settings.loss_percent && (int)tb_random_below(100) < settings.loss_percent) || tb_fault(fates.lost))
    return;
  if (tb_fault(fates.late)) {
    tb_then(tb_after((int64_t)tb_random_below(3 * ELECTION_TIME), NULL), message, args);
    return;
  }
  tb_send(network->actors[packet->to], message, args);
  if (tb_fault(fates.copied))
    tb_send(network->actors[packet->to], message, args);
}

#define CARRY(name)                                                                                                \
  static void on_##name(struct network *network, const struct name *args) {                                        \
    carry(network, &name##_message, args, (struct fates){#name " is lost", #name " is late", #name " is copied"}); \
  }
CARRY(request_vote)
CARRY(vote)
CARRY(append)
CARRY(appended)
CARRY(request)
CARRY(response)

static void on_plug_in(struct network *network, const struct plug_in *plug) {
  network->actors[plug->address] = plug->actor;
}

static void on_tick(struct network *network, const struct tb_tick *tick) {
  for (int node = 1; node <= NODES; node++) {
    char name[32];
    snprintf(name, sizeof name, "node%d is cut off", node);
    network->cut_for[node] = tb_fault(name) ? CUT_TICKS : network->cut_for[node] - !!network->cut_for[node];
  }
}

static void inspect(const void *state, tb_inspector *out) {
  const struct network *network = state;
  tb_show_list(out, "cut_off");
  for (int node = 1; node <= NODES; node++)
    if (network->cut_for[node])
      tb_show_int(out, NULL, node);
  tb_show_end(out);
}

TB_HANDLERS(network_handlers, struct network, (plug_in, on_plug_in), (tb_tick, on_tick),
            (request_vote, on_request_vote), (vote, on_vote), (append, on_append), (appended, on_appended),
            (request, on_request), (response, on_response));
static const tb_class network_class = {.name = "network", TB_HANDLED_BY(network_handlers), .inspect = inspect};

tb_ref spawn_network(void) {
  tb_ref network = tb_spawn(&network_class, NULL);
  tb_every(WEATHER_TIME, network);
  return network;
}
