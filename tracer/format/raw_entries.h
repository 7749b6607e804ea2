/* The raw entries that the tracer's hooks write, beside those of core/sched/raw_entry.h. They are never stored. */
#ifndef TRACER_FORMAT_RAW_ENTRIES_H
#define TRACER_FORMAT_RAW_ENTRIES_H

#include "core/sched/raw_entry.h"

/* Each has one 64-bit value. Operands come just before the raw entry that uses them, in the order given here. */
enum {
  RAW_OPERAND = RAW_MESSAGE + 1,
  RAW_STEP,     /* the next turn's stamp is so much above the last, and not 1 */
  RAW_DIRECT,   /* the sender; operands: actor, method */
  RAW_EXTERNAL, /* the size of its data; the same */
  RAW_PROMISE,  /* the sender; the same, then resolver and ordinal */
  RAW_CHECKSUM,
  RAW_SPAWN,
  RAW_CALL, /* the size of its output << 16 | its hash; `method` is 1 if it has a `simulate` */
  RAW_SENT, /* a count above RAW_SENT_MAX, which ends the turn */
  RAW_DETAIL,
  RAW_QUEUED, /* an actor in the soloist's queue */
  RAW_HASH,   /* the worker's, after a block of foreseen turns */
};
#define RAW_OPERANDS_MAX 4

static inline struct raw_entry raw_entry_of(uint8_t kind, uint64_t value) {
  return (struct raw_entry){(uint32_t)value, (uint32_t)(value >> 32), .tag = kind};
}

static inline uint64_t raw_value(const struct raw_entry *raw) {
  return raw->first | (uint64_t)raw->second << 32;
}

#endif
