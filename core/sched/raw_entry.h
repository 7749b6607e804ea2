/* The fast path of recording. For the usual turn, a worker calls no hook: it writes one raw entry, of a fixed size,
 * into a ring that the tracer has given it. The recorder's process codes and compresses those later. */
#ifndef CORE_SCHED_RAW_ENTRY_H
#define CORE_SCHED_RAW_ENTRY_H

#include "core/base/base.h"

#include <stdatomic.h>

/* Kinds between these are the tracer's. The first and the last begin a turn, with its actor in `first`. */
#define RAW_MESSAGE 0 /* `second` is the sender */
/* `method` is a count of turns, which grows for as long as this is the last raw entry. `first` and `second` have the
 * worker's hash from before the latest. */
#define RAW_FORESEEN 15
#define RAW_CALLBACK 16 /* plus how many promise messages the actor has sent since; `second` is the resolver */

#define RAW_SENT_MAX (UINT16_MAX - 1)

struct raw_entry {
  uint32_t first, second;
  union {
    struct {
      uint8_t kind, method;
      /* In a turn's last raw entry, once that has ended: how much it sent, plus 1. The store pairs with the recorder's
       * load.
       */
      _Atomic uint16_t end;
    };
    uint32_t tag; /* all three at once */
  };
};

struct raw_writer {
  struct raw_entry *at;
  struct raw_entry *limit; /* a turn can be written while `at` is below this. NULL: leave all to the hooks. */
  _Atomic(struct raw_entry *) *publish; /* gets `at`; the store pairs with the recorder's load */
  const _Atomic uint64_t *floor;        /* a turn's stamp must exceed this */
  uint64_t last_stamp;                  /* up to which foreseen turns need no hook; 0 unless it foresees */
};

static inline void raw_publish(struct raw_writer *raw_writer, struct raw_entry *at) {
  raw_writer->at = at;
  atomic_store_explicit(raw_writer->publish, at, memory_order_release);
}

/* The tag goes last and at once, so the entry is right wherever the process is killed. */
static inline void raw_count_turn(struct raw_entry *raw, unsigned count, uint64_t hash) {
  __builtin_memcpy(raw, &hash, sizeof hash);
  __atomic_store_n(&raw->tag, RAW_FORESEEN | count << 8, __ATOMIC_RELEASE);
}

static inline void raw_end_turn(const struct raw_writer *raw_writer, uint64_t sent) {
  atomic_store_explicit(&raw_writer->at[-1].end, (uint16_t)(sent + 1), memory_order_release);
}

#endif
