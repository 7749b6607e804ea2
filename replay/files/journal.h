/* What a fork that replays ahead learns about the files as they were where it set out. Each fact is of the file that
 * had the path then. Unless a journal is open, adding to it does nothing. */
#ifndef REPLAY_FILES_JOURNAL_H
#define REPLAY_FILES_JOURNAL_H

#include "tracer/format/file_calls.h"

enum fact_kind {
  FACT_ABSENT,
  FACT_PRESENT, /* its bytes are its struct file_facts, or none */
  FACT_BYTES,
  FACT_SPOILED, /* a stretch was written while the recorder may have been copying it; this has a size, but no bytes */
  FACT_FOREIGN, /* something other than the program changes it */
};

struct fact {
  enum fact_kind kind;
  const char *path;
  uint64_t offset, size;
  const void *bytes;
};

/* In the fork's parent. */
void tb__journal_open(void);
void tb__journal_close(void);

/* In the fork. Facts of FACT_SPOILED are kept until the second of these. */
void tb__journal_begin(void);
void tb__journal_copying_ended(void);
void tb__journal_add(struct fact fact);

/* In the parent. Whether it has every fact of FACT_SPOILED; and the facts in order, from a `*place` of 0. */
bool tb__journal_has_all_writes(void);
bool tb__journal_next(size_t *place, struct fact *fact);

#endif
