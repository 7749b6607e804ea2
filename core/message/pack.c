#include "core/message/pack.h"

#include <stdlib.h>

#define FIRST_ROOM 8

static __attribute__((noinline)) struct pack *resize(struct envelope *envelope, struct pack *pack, size_t room) {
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

void tb__pack_add(struct envelope *envelope, const void *args) {
  struct pack *pack = pack_of(envelope);
  size_t size = envelope->message->size;
  if (UNLIKELY(pack->count == pack->room))
    pack = resize(envelope, pack, 2 * pack->room);
  unsigned char *place = pack->args + pack->count++ * size;
  if (size)
    args ? memcpy(place, args, size) : memset(place, 0, size);
}

bool tb__pack_advance(struct envelope *envelope) {
  struct pack *pack = pack_of(envelope);
  size_t size = envelope->message->size;
  if (pack->taken == pack->count)
    return false;
  const unsigned char *place = pack->args + pack->taken++ * size;
  if (size)
    memcpy(envelope->args, place, size);
  return true;
}

void tb__pack_free(struct envelope *envelope) {
  free(pack_of(envelope));
}
