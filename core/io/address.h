/* Hosts and ports, and the listening socket that TCP and HTTP both start from. */
#ifndef CORE_IO_ADDRESS_H
#define CORE_IO_ADDRESS_H

#include <turnback.h>

struct address {
  int port;
  char host[256];
};

/* False if the host is too long, or the port out of range. No byte is left unset. */
bool tb__address_set(struct address *address, const char *host, int port);

/* In a turn: breaks the promise with "cannot VERB HOST:PORT: REASON". */
void tb__address_break(tb_resolver resolver, const char *verb, const struct address *address, const char *reason);

/* In a turn: a broken promise, for an address that tb__address_set refused. */
tb_promise *tb__address_refused(void);

/* In a turn, by a recorded call: a listening socket that does not block, and its port. On failure it breaks the
 * promise, and returns -1. The descriptor means something only inside `perform`. */
int tb__address_listen(const struct address *address, int *port, tb_resolver resolver);

#endif
