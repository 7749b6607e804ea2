/* A flood is what a turn sends after its first few hundred messages. The worker then keeps track of its last message to
 * each receiver, and puts those that repeat it in a pack. */
#ifndef CORE_MESSAGE_FLOOD_H
#define CORE_MESSAGE_FLOOD_H

#include "core/actor/actor.h"

#define FLOOD_SENDS 256 /* in one turn */

/* As tb_send. */
void tb__flood_send(tb_ref to, const tb_message *message, const void *args);

/* Once the outbox is empty. */
static inline void flood_end(struct flood *flood) {
  if (LIKELY(!flood->sent))
    return;
  flood->sent = 0;
  atomic_fetch_add_explicit(&flood->count, 1, memory_order_release);
}

/* The rest is for a serial runtime. */

/* Whether workers make packs. Before they stop, each message of every pack gets an envelope of its own. */
void tb__floods_pack(bool packs);

/* As mailbox_take, but it takes one message off a pack. */
struct envelope *tb__mailbox_take_one(struct mailbox *mailbox);

#endif
