/* In a flood, a run of like messages to one receiver travels as one envelope, with the arguments of the rest packed
 * beside it. After each turn it takes on the next, so nothing else sees more than an ordinary envelope. */
#ifndef CORE_MESSAGE_PACK_H
#define CORE_MESSAGE_PACK_H

#include "core/actor/envelope.h"

#define FLOOD_SENDS 256 /* in one turn */
#define PACK_BYTES_MAX 65536

struct pack {
  size_t count, taken, room; /* in messages */
  unsigned char args[];
};

/* The pack is where a ticket would be, and has no source. */
static inline bool envelope_has_pack(struct envelope *envelope) {
  return envelope->has_ticket && !envelope_ticket(envelope)->source;
}

static inline struct pack *pack_of(struct envelope *envelope) {
  return to_pointer(envelope_ticket(envelope)->bytes);
}

static inline bool pack_is_full(struct envelope *envelope) {
  return pack_of(envelope)->count * envelope->message->size >= PACK_BYTES_MAX;
}

/* Gives the envelope its next arguments, and returns true; or false if there are no more. */
bool tb__pack_advance(struct envelope *envelope);

/* For the first, the envelope must have been made with room for a ticket. */
void tb__pack_start(struct envelope *envelope);
void tb__pack_add(struct envelope *envelope, const void *args);
void tb__pack_free(struct envelope *envelope);

#endif
