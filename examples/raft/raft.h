/* A replicated key-value store on Raft: five nodes, a network between them that loses packets, and three clients.
 *
 * Section numbers are those of Ongaro and Ousterhout, "In Search of an Understandable Consensus Algorithm" (2014), the
 * extended version. README.md says in which order to read the files. */
#ifndef RAFT_H
#define RAFT_H

#include <turnback/io.h>

/* Nodes have the addresses from 1, and clients those after them. */
#define NODES 5
#define CLIENTS 3
#define ADDRESSES (1 + NODES + CLIENTS)
#define MAJORITY (NODES / 2 + 1)

/* A node that hears from no leader for one to two of these stands for election. */
#define ELECTION_TIME (60 * TB_MILLISECOND)
#define HEARTBEAT_TIME (25 * TB_MILLISECOND)

/* Mistakes that can be switched on. Each is marked where the code makes it, and README.md has the story of each. */
enum bug {
  NO_BUG,
  DOUBLE_COUNT,
  OLD_VOTE,
  FORGOTTEN_VOTE,
  UNSYNCED_VOTE,
  OLD_COMMIT,
  EAGER_TRUNCATION,
  STALE_READ,
  BUGS,
};

/* Set once, before the run. */
extern struct settings {
  enum bug bug;
  const char *folder;
  int requests;     /* that each client makes */
  int loss_percent; /* of packets */
} settings;

/* ---- Packets. Each is sent to the network, and starts with the same two fields. ---- */

struct packet {
  int from, to;
};

TB_MESSAGE(request_vote, (int, from), (int, to), (int, term), (int, last_index), (int, last_term));
TB_MESSAGE(vote, (int, from), (int, to), (int, term), (bool, granted));

/* It carries one entry, or none if `entry_term` is 0. `previous` is the index before that entry's. */
TB_MESSAGE(append, (int, from), (int, to), (int, term), (int, previous), (int, previous_term), (int, committed),
           (int, entry_term), (int, client), (int, serial), (int, key), (int, value));

/* If it worked, the logs agree up to `index`. If not, they may agree up to there. */
TB_MESSAGE(appended, (int, from), (int, to), (int, term), (bool, worked), (int, index));

/* A request gets a key if `value` is 0, and otherwise puts that value. A node that is no leader says who may be. */
TB_MESSAGE(request, (int, from), (int, to), (int, serial), (int, key), (int, value));
TB_MESSAGE(response, (int, from), (int, to), (int, serial), (bool, done), (int, value), (int, leader));

/* ---- The actors ---- */

/* Tells the network where an address is now. */
TB_MESSAGE(plug_in, (int, address), (tb_ref, actor));
tb_ref spawn_network(void);

/* Resolves when the client has made all its requests. */
tb_promise *start_client(int address, tb_ref network);

/* The properties of the paper's figure 3, for tb_check_system. */
const char *check_safety(const tb_system *system);

#endif
