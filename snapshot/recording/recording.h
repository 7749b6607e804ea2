/* A recording, opened for reading: what it holds at that moment. It may still be growing, but none of that is removed
 * until it is closed. */
#ifndef SNAPSHOT_RECORDING_RECORDING_H
#define SNAPSHOT_RECORDING_RECORDING_H

#include "snapshot/recording/manifest.h"
#include "snapshot/store/temporary.h"
#include "tracer/format/segment.h"

#define RECORDER_KILLED "the recorder was killed"

enum outcome {
  OUTCOME_EXIT,
  OUTCOME_SIGNAL,
  OUTCOME_CHECK,
  OUTCOME_RUNNING,
  OUTCOME_CUT,
};

/* Turns that can be replayed without a break, from `exec` or from a snapshot; and the gap after them, if any. */
struct span {
  uint64_t first_turn, last_turn;
  struct gap gap;
};

struct recording {
  const char *path;
  int folder, pin;
  struct temporary unpacked; /* if the path is a packed file */
  bool unpinned, is_outline;
  json_t *manifest;
  struct contents contents; /* of the spans alone */
  struct span *spans;       /* at least one. Only a lone one can be empty. */
  size_t span_count;
  uint64_t first_turn, last_turn; /* with no turns, the last is one below the first */
  enum outcome outcome;
  int wait_status; /* unless it is running, or the recorder was killed */
  const char *cut; /* why, if it is cut */
  struct mark last_mark;
  char *manifest_damage; /* the copy is in use; or NULL */
  char *end_damage;      /* why the turns after `last_turn` cannot be read; or NULL */
};

/* Close it even if this fails. */
enum status recording_open(struct recording *recording, const char *path);

/* The same, but the recorder may remove what it likes meanwhile. That then reads as damage. */
enum status recording_open_unpinned(struct recording *recording, const char *path);

/* The same, but no trace is read. So only its manifest, contents and spans are known, and the last span is open-ended.
 */
enum status recording_open_outline(struct recording *recording, const char *path);
void recording_close(struct recording *recording);

/* Lets the recorder remove the epochs before the one that holds `turn`. The caller is done with them. */
void recording_release_before(struct recording *recording, uint64_t turn);

static inline bool recording_has_turns(const struct recording *recording) {
  return recording->last_turn >= recording->first_turn;
}

/* The last one that starts at or before `turn`, or else the first. */
const struct span *recording_span(const struct recording *recording, uint64_t turn);

/* The one after that, or NULL. */
const struct span *recording_next_span(const struct recording *recording, uint64_t turn);

/* When the program started, or its first snapshot was taken; 0 if that cannot be read. */
int64_t recording_span_time(const struct recording *recording, const struct span *span);

/* The latest snapshot's turn that is at most `turn`; 0 if there is none. */
uint64_t recording_snapshot_before(const struct recording *recording, uint64_t turn);

/* The same, but past those that have had no test restore and can be spared. History is cut only at such a one. */
uint64_t recording_tried_snapshot_before(const struct recording *recording, uint64_t turn);

/* Whether its turns can be reached without it, from an earlier one or from the program's start. */
static inline bool recording_can_spare_snapshot(const struct recording *recording, uint64_t turn) {
  return turn == 1 || recording_span(recording, turn)->first_turn < turn;
}

/* Treats the snapshots from turn `first` to `last` as if they had never been taken. It must be able to spare them. */
void recording_forget_snapshots(struct recording *recording, uint64_t first, uint64_t last);

/* The snapshot before the first turn only stands in for the program's start, so users do not count it. */
static inline bool recording_has_start_snapshot(const struct recording *recording) {
  return recording_snapshot_before(recording, 1) != 0;
}

static inline const json_t *recording_warnings(const struct recording *recording) {
  return json_object_get(recording->manifest, "warnings");
}

/* For a branch, how its free run failed; otherwise "". */
static inline const char *recording_failure(const struct recording *recording) {
  return json_text(json_object_get(recording->manifest, "branch"), "failure");
}

/* Whether a signal, a failed check, a call to exit inside a turn, or such a failure ended it. */
bool recording_crashed(const struct recording *recording);

/* If so, the turn of the crash. That is the last, unless a guest's handler of the fault has gone on for more turns. */
uint64_t recording_crash_turn(const struct recording *recording);

/* Whether that turn is known to crash. */
bool recording_has_backtrace(const struct recording *recording, uint64_t turn);

static inline bool recording_is_of_guest(const struct recording *recording) {
  return manifest_is_of_guest(recording->manifest);
}

/* How many of the last turns may be to blame for the program's death. */
static inline unsigned recording_suspects(const struct recording *recording) {
  return recording->last_mark.blame ? 1 : recording->last_mark.unfinished_count;
}

/* Scans one of its segments as tb__segment_open does, and checks that it ends where it should. */
enum status recording_check_segment(const struct recording *recording, size_t index, struct segment_summary *summary,
                                    void (*visit)(void *context, const struct mark *mark), void *context);

/* The program's path, for the caller to free. */
char *recording_program(const struct recording *recording);

#endif
