/* What waits to be read in a simulated pipe: a piece for each write. */
#ifndef TIMETRAVEL_GUEST_PIECES_H
#define TIMETRAVEL_GUEST_PIECES_H

#include "tracer/format/wire.h"

struct piece {
  struct piece *next;
  const uint8_t *at; /* NULL if the recording does not tell. Then it matches any data. */
  size_t size;
};

struct pieces {
  struct piece *first, *last;
};

/* The bytes are not copied. */
void tb__pieces_add(struct pieces *queue, const void *bytes, size_t size);
void tb__pieces_drop(struct pieces *queue, size_t size);

/* The piece that the data begins with, or NULL. Threads that write at the same moment may have gone in either order, so
 * it need not be the first. */
const struct piece *tb__pieces_find(const struct pieces *queue, struct reader data);

/* Takes the data out, piece by piece. Returns the rest of it, from where no piece matches. */
struct reader tb__pieces_take(struct pieces *queue, struct reader data);

#endif
