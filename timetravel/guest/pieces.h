/* What waits to be read in a simulated pipe: a piece for each write. */
#ifndef TIMETRAVEL_GUEST_PIECES_H
#define TIMETRAVEL_GUEST_PIECES_H

#include "tracer/format/wire.h"

struct piece {
  struct piece *next;
  const uint8_t *at; /* NULL if the recording does not tell. Then it matches any data. */
  size_t size;
  bool may_be_longer; /* a packet, of which the recording has only what fitted a buffer */
};

struct pieces {
  struct piece *first, *last;
  bool are_packets; /* each goes whole, and counts as 1 */
};

/* The bytes are not copied. */
void tb__pieces_add(struct pieces *queue, const void *bytes, size_t size);
void tb__pieces_drop(struct pieces *queue, size_t amount);

/* The piece that the data begins with, or NULL. Threads that write at the same moment may have gone in either order, so
 * it need not be the first. */
const struct piece *tb__pieces_find(const struct pieces *queue, struct reader data);

/* Whether all of the data could be taken out. */
bool tb__pieces_hold(const struct pieces *queue, struct reader data);

/* Finds the last part of a piece that is equal to `sought`, and makes a piece of it. NULL if there is none. */
struct piece *tb__pieces_isolate(struct pieces *queue, const struct piece *sought);

/* Takes the data out, piece by piece. Returns the rest of it, from where no piece matches. */
struct reader tb__pieces_take(struct pieces *queue, struct reader data);

#endif
