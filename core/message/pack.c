#include "core/message/pack.h"

#include "core/outside/own_calls.h"

#include <stdlib.h>

static _Atomic bool were_made; /* orders nothing */

struct pack *tb__pack_resize(struct worker *worker, struct envelope *envelope, size_t room) {
  UNWATCHED;
  struct pack *old = envelope->has_ticket ? pack_of(envelope) : NULL;
  struct pack *pack = tb__reallocate(old, sizeof *pack + room * envelope->message->size);
  if (!old)
    *pack = (struct pack){.floods = &worker->flood.count, .flood = atomic_load(&worker->flood.count)};
  pack->room = room;
  envelope_attach(envelope, (struct ticket){NULL, (uintptr_t)pack});
  atomic_store_explicit(&were_made, true, memory_order_relaxed);
  return pack;
}

void tb__pack_await_delivery(const struct pack *pack) {
  for (unsigned round = 0; atomic_load_explicit(pack->floods, memory_order_acquire) == pack->flood; round++)
    tb__pause(round);
}

void tb__pack_free(struct envelope *envelope) {
  free(pack_of(envelope));
}

bool tb__packs_were_made(void) {
  return atomic_exchange(&were_made, false);
}
