/* In a flood, a run of like messages to one receiver travels as one envelope, with the arguments of the rest packed
 * beside it. After each turn it takes on the next, so nothing else sees more than an ordinary envelope. */
#ifndef CORE_MESSAGE_PACK_H
#define CORE_MESSAGE_PACK_H

#include "core/actor/envelope.h"

struct pack {
  size_t count, taken, room; /* in messages */
  /* Messages to others may have been sent between these. So none is taken until all of those are delivered, which is
   * when the sender's count of floods has moved on from `flood`. */
  const _Atomic uint64_t *floods;
  uint64_t flood;
  unsigned char args[];
};

/* The pack is where a ticket would be, and has no source. */
static inline bool envelope_has_pack(struct envelope *envelope) {
  return envelope->has_ticket && !envelope_ticket(envelope)->source;
}

static inline struct pack *pack_of(struct envelope *envelope) {
  return to_pointer(envelope_ticket(envelope)->bytes);
}

void tb__pack_await_delivery(const struct pack *pack);

static inline __attribute__((always_inline)) void copy_args(unsigned char *to, const unsigned char *from, size_t size) {
  LIKELY(size <= EASY_ARGS_BYTES) ? copy_easy_args(to, from, size) : (void)memcpy(to, from, size);
}

/* Gives the envelope its next arguments, and returns true; or false if there are no more. */
static inline __attribute__((always_inline)) bool pack_advance(struct envelope *envelope) {
  struct pack *pack = pack_of(envelope);
  size_t size = envelope->message->size, taken = pack->taken;
  if (UNLIKELY(taken == pack->count))
    return false;
  if (UNLIKELY(!taken))
    tb__pack_await_delivery(pack);
  pack->taken = taken + 1;
  copy_args(envelope->args, pack->args + taken * size, size);
  return true;
}

/* Gives the envelope a pack with room for so many, or makes its own that large. It must have been made with room for a
 * ticket. */
struct pack *tb__pack_resize(struct worker *worker, struct envelope *envelope, size_t room);
void tb__pack_free(struct envelope *envelope);

/* Whether any has been made since the last call. Only for a serial runtime. */
bool tb__packs_were_made(void);

#endif
