#include "core/message/flood.h"

#include "core/message/outbox.h"

#define RUNS 256
#define UNPACKED_MAX 3 /* of a run's first messages: a pack of only a few costs more than it saves */
#define FIRST_ROOM 16
#define PACK_BYTES_MAX 65536

/* The latest like messages to one receiver. */
struct flood_run {
  uint64_t wave, receiver;
  const tb_message *message;
  uint32_t object, length;
  struct envelope *envelope; /* that has its pack */
  struct pack *pack;         /* or NULL */
};

static void post(struct worker *worker, struct envelope *envelope, tb_ref to) {
  envelope_address(envelope, to);
  outbox_add(worker, envelope);
}

static void add_to_pack(struct worker *worker, struct pack *pack, const tb_message *message, const void *args) {
  size_t size = message->size;
  unsigned char *place = pack->args + pack->count++ * size;
  worker->flood.sent = ++worker->sent;
  if (LIKELY(args))
    copy_args(place, args, size);
  else if (size)
    memset(place, 0, size);
}

static __attribute__((noinline)) void lengthen(struct flood_run *run, tb_ref to, const void *args) {
  struct worker *worker = tb__worker;
  size_t room = run->pack ? run->pack->room : 0;
  if (room && room * run->message->size < PACK_BYTES_MAX) {
    run->pack = tb__pack_resize(worker, run->envelope, 2 * room);
    return add_to_pack(worker, run->pack, run->message, args);
  }
  run->envelope = tb__envelope_for_ticket(worker, run->message, args);
  run->pack = tb__pack_resize(worker, run->envelope, room ? room : FIRST_ROOM);
  post(worker, run->envelope, to);
  worker->flood.sent = worker->sent;
}

static __attribute__((noinline)) void send_alone(tb_ref to, const tb_message *message, const void *args) {
  struct worker *worker = tb__worker;
  post(worker, envelope_new(worker, ENVELOPE_DIRECT, message, args), to);
  worker->flood.sent = worker->sent;
}

/* What was sent in another way may have gone to any receiver, so it ends every run. */
static __attribute__((noinline)) void begin_wave(tb_ref to, const tb_message *message, const void *args) {
  struct flood *flood = &tb__worker->flood;
  if (!flood->runs) {
    flood->runs = tb__allocate_unwatched(RUNS * sizeof *flood->runs);
    memset(flood->runs, 0, RUNS * sizeof *flood->runs);
  }
  flood->wave++;
  send_alone(to, message, args);
}

void tb__flood_send(tb_ref to, const tb_message *message, const void *args) {
  struct worker *worker = tb__worker;
  struct flood *flood = &worker->flood;
  if (UNLIKELY(flood->sent != worker->sent))
    return begin_wave(to, message, args);
  struct flood_run *run = &flood->runs[to.slot_ % RUNS];
  if (run->receiver != to.id_ || run->message != message || run->object != to.object_ || run->wave != flood->wave) {
    *run = (struct flood_run){flood->wave, to.id_, message, to.object_, 1};
    return send_alone(to, message, args);
  }
  if (LIKELY(run->pack && run->pack->count < run->pack->room))
    return add_to_pack(worker, run->pack, message, args);
  if (run->length < UNPACKED_MAX || message->kinds & HANDLE_FIELDS || message->size > PACK_BYTES_MAX / FIRST_ROOM ||
      flood->is_unpacked) {
    run->length++;
    return send_alone(to, message, args);
  }
  lengthen(run, to, args);
}

static struct envelope *copy_of(const struct envelope *packed, const void *args) {
  struct envelope *envelope = envelope_new(tb__worker, ENVELOPE_DIRECT, packed->message, args);
  envelope->sender = packed->sender;
  envelope->stamp = packed->stamp;
  envelope_address(envelope, (tb_ref){packed->receiver, packed->slot, packed->object});
  return envelope;
}

/* Returns the last of the list. */
static struct envelope *unpack_all(struct envelope *envelope) {
  for (;; envelope = envelope_next(envelope)) {
    struct envelope *next = envelope_next(envelope);
    if (envelope->kind == ENVELOPE_DIRECT && envelope_has_pack(envelope)) {
      struct pack *pack = pack_of(envelope);
      envelope->has_ticket = false;
      for (size_t i = pack->taken; i < pack->count; i++, envelope = envelope_next(envelope))
        envelope_link(envelope, copy_of(envelope, pack->args + i * envelope->message->size));
      envelope_link(envelope, next);
      free(pack);
    }
    if (!next)
      return envelope;
  }
}

void tb__floods_pack(bool packs) {
  bool unpacks = !packs && tb__packs_were_made();
  for (struct worker *each = tb__runtime.workers; each < tb__runtime.workers + tb__runtime.worker_count; each++) {
    each->flood.is_unpacked = !packs;
    each->flood.wave++;
    if (unpacks && each->outbox) /* its turn is suspended */
      each->outbox_last = unpack_all(each->outbox);
  }
  if (!unpacks)
    return;
  EACH_SLOT(actor) {
    if (mailbox_first(&actor->mailbox))
      atomic_store(&actor->mailbox.tail, unpack_all(actor->mailbox.head));
  }
}

struct envelope *tb__mailbox_take_one(struct mailbox *mailbox) {
  struct envelope *first = mailbox_first(mailbox);
  if (!first || !envelope_has_pack(first) || pack_of(first)->taken == pack_of(first)->count)
    return mailbox_take(mailbox);
  struct envelope *envelope = copy_of(first, first->args);
  pack_advance(first);
  return envelope;
}
