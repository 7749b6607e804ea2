/* The entries of a worker's stream, to bytes and back. docs/trace-format.md describes them. */
#ifndef TRACER_FORMAT_ENTRY_H
#define TRACER_FORMAT_ENTRY_H

#include "tracer/format/wire.h"

#include <string.h>

/* Coding an entry touches at most this many bytes, though it may use fewer. */
#define ENTRY_MAX (1 + 8 + 3 * VARINT_MAX)

enum entry_kind {
  ENTRY_SUBTRACE = 0,
  ENTRY_SPAWN = 1,
  ENTRY_MESSAGE = 2,
  ENTRY_PROMISE_MESSAGE = 3,
  ENTRY_EXTERNAL = 4,
  ENTRY_CALL = 5,
  ENTRY_REPEAT = 6,
  ENTRY_SENT = 7,
  ENTRY_CHECKSUM, /* stored as ENTRY_SENT with the flag */
  ENTRY_DETAIL,   /* stored as ENTRY_SPAWN with the flag */
  ENTRY_QUEUED,   /* stored as ENTRY_MESSAGE with the flag */
  ENTRY_HASH,     /* stored as ENTRY_EXTERNAL with the flag */
  ENTRY_FORESEEN, /* stored as ENTRY_REPEAT with the flag */
  ENTRY_NONE,     /* the stream has ended; never stored */
};

struct entry {
  enum entry_kind kind;
  uint64_t method; /* for the three kinds of message; an external one's event type */
  union {
    uint64_t id; /* every entry has this one number */
    uint64_t actor, child, sender, data_size, output_size, count, checksum;
    uint64_t detail; /* its size times DETAIL_KINDS, plus its kind */
  };
  union {
    uint64_t step;     /* subtrace: how far its first turn's stamp is above that of the worker's last turn */
    uint64_t resolver; /* promise message */
    uint64_t hash;     /* call: 16 bits, of its name and input */
  };
  /* Promise message: which of its sender's it is. If the sender is the receiver, that is counted back from the
   * sender's latest, which keeps it small. */
  union {
    uint64_t ordinal;
    uint64_t simulable; /* call: a free run can answer it out of the recorded order */
  };
};

/* What the trace keeps of a worker's hash of its turns. */
static inline uint32_t stored_hash(uint64_t hash) {
  return (uint32_t)blend(hash, 0);
}

/* What ids are coded against. Zero at the start of a segment. */
struct entry_context {
  uint64_t actor, child, queued;
};

#define ENTRY_KIND_BITS 0x07
#define ENTRY_WIDTH_SHIFT 3
#define ENTRY_WIDTH_BITS 0x0f
#define ENTRY_FLAG 0x80

static inline uint8_t *put_header(uint8_t *at, enum entry_kind kind, bool flag, uint64_t id) {
  unsigned width = id ? 8 - (unsigned)__builtin_clzll(id) / 8 : 0;
  *at = (uint8_t)(kind | width << ENTRY_WIDTH_SHIFT | (flag ? ENTRY_FLAG : 0));
  memcpy(at + 1, &id, sizeof id);
  return at + 1 + width;
}

/* Returns the end of the entry. Always inlined, so that the switch on a known kind disappears. */
static inline __attribute__((always_inline)) uint8_t *entry_encode(uint8_t *at, struct entry_context *context,
                                                                   struct entry entry) {
  switch (entry.kind) {
  case ENTRY_SUBTRACE:
    at = put_header(at, entry.kind, entry.step != 1, zigzag(entry.actor - context->actor));
    context->actor = entry.actor;
    return entry.step != 1 ? put_varint(at, entry.step) : at;
  case ENTRY_SPAWN:
    at = put_header(at, entry.kind, false, zigzag(entry.child - context->child));
    context->child = entry.child;
    return at;
  case ENTRY_MESSAGE:
    return put_varint(put_header(at, entry.kind, false, zigzag(entry.sender - context->actor)), entry.method);
  case ENTRY_PROMISE_MESSAGE: {
    uint64_t sender = zigzag(entry.sender - context->actor);
    at = put_header(at, entry.kind, sender != 0, zigzag(entry.resolver - context->actor));
    at = put_varint(put_varint(at, entry.method), entry.ordinal);
    return sender ? put_varint(at, sender) : at;
  }
  case ENTRY_EXTERNAL:
    return put_varint(put_header(at, entry.kind, false, entry.data_size), entry.method);
  case ENTRY_CHECKSUM:
    return put_header(at, ENTRY_SENT, true, entry.checksum);
  case ENTRY_DETAIL:
    return put_header(at, ENTRY_SPAWN, true, entry.detail);
  case ENTRY_QUEUED:
    at = put_header(at, ENTRY_MESSAGE, true, zigzag(entry.actor - context->queued));
    context->queued = entry.actor;
    return at;
  case ENTRY_HASH:
    return put_header(at, ENTRY_EXTERNAL, true, entry.checksum);
  case ENTRY_FORESEEN:
    return put_header(at, ENTRY_REPEAT, true, entry.count);
  case ENTRY_CALL:
    at = put_header(at, entry.kind, entry.simulable, entry.output_size);
    memcpy(at, &entry.hash, 2);
    return at + 2;
  default:
    return put_header(at, entry.kind, false, entry.count);
  }
}

static inline enum entry_kind entry_kind_at(const uint8_t *at) {
  static const uint8_t flagged[] = {ENTRY_SUBTRACE, ENTRY_DETAIL, ENTRY_QUEUED,   ENTRY_PROMISE_MESSAGE,
                                    ENTRY_HASH,     ENTRY_CALL,   ENTRY_FORESEEN, ENTRY_CHECKSUM};
  return *at & ENTRY_FLAG ? flagged[*at & ENTRY_KIND_BITS] : *at & ENTRY_KIND_BITS;
}

/* ENTRY_MAX bytes must be readable at `at`. Returns the end of the entry, or NULL if it is malformed. */
static inline __attribute__((always_inline)) const uint8_t *
entry_decode(const uint8_t *at, struct entry_context *context, struct entry *entry) {
  uint8_t header = *at++;
  unsigned width = header >> ENTRY_WIDTH_SHIFT & ENTRY_WIDTH_BITS;
  if (UNLIKELY(width > 8))
    return NULL;
  uint64_t id;
  memcpy(&id, at, sizeof id);
  id &= width == 8 ? UINT64_MAX : (UINT64_C(1) << 8 * width) - 1;
  at += width;

  *entry = (struct entry){.kind = header & ENTRY_KIND_BITS, .id = id};
  switch (entry->kind) {
  case ENTRY_SUBTRACE:
    entry->actor = context->actor += unzigzag(id);
    entry->step = header & ENTRY_FLAG ? get_varint(&at) : 1;
    return at;
  case ENTRY_PROMISE_MESSAGE:
    entry->resolver = context->actor + unzigzag(id);
    entry->method = get_varint(&at);
    entry->ordinal = get_varint(&at);
    entry->sender = context->actor + (header & ENTRY_FLAG ? unzigzag(get_varint(&at)) : 0);
    return at;
  case ENTRY_SPAWN:
    if (header & ENTRY_FLAG)
      entry->kind = ENTRY_DETAIL;
    else
      entry->child = context->child += unzigzag(id);
    return at;
  case ENTRY_MESSAGE:
    if (UNLIKELY(header & ENTRY_FLAG)) {
      *entry = (struct entry){.kind = ENTRY_QUEUED, .actor = context->queued += unzigzag(id)};
      return at;
    }
    entry->sender = context->actor + unzigzag(id);
    entry->method = get_varint(&at);
    return at;
  case ENTRY_EXTERNAL:
    if (header & ENTRY_FLAG)
      entry->kind = ENTRY_HASH;
    else
      entry->method = get_varint(&at);
    return at;
  case ENTRY_SENT:
    entry->kind = header & ENTRY_FLAG ? ENTRY_CHECKSUM : ENTRY_SENT;
    return at;
  case ENTRY_CALL:
    memcpy(&entry->hash, at, 2);
    entry->simulable = header >> 7;
    return at + 2;
  default:
    entry->kind = header & ENTRY_FLAG ? ENTRY_FORESEEN : ENTRY_REPEAT;
    return at;
  }
}

#endif
