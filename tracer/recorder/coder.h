/* In the recorder: turns one worker's raw entries into entries, with subtraces and folded runs. */
#ifndef TRACER_RECORDER_CODER_H
#define TRACER_RECORDER_CODER_H

#include "tracer/format/entry.h"
#include "tracer/format/raw_entries.h"

/* Coding a raw entry writes at most this much. */
#define CODED_ENTRY_MAX ((size_t)5 * ENTRY_MAX)

/* Zeros at the start of a segment. */
struct coder {
  struct entry_context context;
  uint64_t repeats, sent, step;
  uint64_t last_sender, last_method; /* of the subtrace's last turn, if that was a plain message; else 0 */
  uint64_t operands[RAW_OPERANDS_MAX];
  unsigned operand_count;
  bool in_turn;
  bool is_foreseen; /* the last turn */
  uint64_t hash;    /* then, the worker's from before it */
};

/* Codes that many raw entries at `out`, and returns the end of that; or NULL for a raw entry that no worker writes.
 * Adds to
 * `*turns`. The raw entry before the first must still be there, since the end of its turn may have come later; so
 * `count` may be 0. */
uint8_t *coder_code(struct coder *coder, const struct raw_entry *raw_entries, size_t count, uint8_t *out,
                    uint64_t *turns);

/* Writes out a folded run, so that the entries hold every turn. */
uint8_t *coder_settle(struct coder *coder, uint8_t *out);

#endif
