/* A recording, opened for reading: what it holds at that moment, though it may still be growing. */
#ifndef SNAPSHOT_RECORDING_H
#define SNAPSHOT_RECORDING_H

#include "snapshot/document.h"
#include "tracer/segment.h"

enum outcome {
  OUTCOME_EXIT,
  OUTCOME_SIGNAL,
  OUTCOME_CHECK,
  OUTCOME_RUNNING,
  OUTCOME_CUT,
};

struct recording {
  const char *path;
  int folder;
  json_t *manifest;
  uint64_t first_turn, last_turn; /* with no turns, 1 and 0 */
  uint64_t *segments, *snapshots; /* the first turn of each, in order */
  size_t segment_count, snapshot_count;
  enum outcome outcome;
  int wait_status; /* unless it is running or cut */
  const char *cut; /* why, if it is cut */
  struct mark last_mark;
};

/* Close it even if this fails. */
enum status recording_open(struct recording *recording, const char *path);
void recording_close(struct recording *recording);

/* The latest snapshot's turn that is at most `turn`; 0 if there is none. */
uint64_t recording_snapshot_before(const struct recording *recording, uint64_t turn);

/* Whether a signal, a failed check or a call to exit inside a turn ended it. The last turn is then the crash. */
bool recording_crashed(const struct recording *recording);

/* How many of the last turns may be to blame for the program's death. */
static inline unsigned recording_suspects(const struct recording *recording) {
  return recording->last_mark.blame ? 1 : recording->last_mark.unfinished_count;
}

/* Scans every segment. `visit`, unless NULL, gets each mark; `total` gets the sums of their bytes. */
enum status recording_scan(const struct recording *recording, struct segment_summary *total,
                           void (*visit)(void *context, const struct mark *mark), void *context);

/* The program's path, for the caller to free. */
char *recording_program(const struct recording *recording);

#endif
