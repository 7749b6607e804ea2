#include "core/message/pack.h"

#include <stdlib.h>

#define FIRST_ROOM 8
#define BYTES_MAX 65536

struct pack {
  size_t count, taken, room; /* in messages */
  unsigned char args[];
};

static struct pack *pack_of(struct envelope *envelope) {
  return to_pointer(envelope_ticket(envelope)->bytes);
}

static struct pack *resize(struct envelope *envelope, struct pack *pack, size_t room) {
  UNWATCHED;
  pack = tb__reallocate(pack, sizeof *pack + room * envelope->message->size);
  pack->room = room;
  envelope_attach(envelope, (struct ticket){NULL, (uintptr_t)pack});
  return pack;
}

void tb__pack_start(struct envelope *envelope) {
  struct pack *pack = resize(envelope, NULL, FIRST_ROOM);
  pack->count = pack->taken = 0;
}

bool tb__pack_add(struct envelope *envelope, const void *args) {
  struct pack *pack = pack_of(envelope);
  size_t size = envelope->message->size;
  if (UNLIKELY(pack->count == pack->room)) {
    if (pack->room * size >= BYTES_MAX)
      return false;
    pack = resize(envelope, pack, 2 * pack->room);
  }
  if (size && args)
    memcpy(pack->args + pack->count * size, args, size);
  else if (size)
    memset(pack->args + pack->count * size, 0, size);
  pack->count++;
  return true;
}

bool tb__pack_advance(struct envelope *envelope) {
  struct pack *pack = pack_of(envelope);
  size_t size = envelope->message->size;
  if (pack->taken == pack->count)
    return false;
  if (size)
    memcpy(envelope->args, pack->args + pack->taken * size, size);
  pack->taken++;
  return true;
}

void tb__pack_free(struct envelope *envelope) {
  free(pack_of(envelope));
}
