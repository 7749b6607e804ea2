/* Merges the workers' streams into one serial order of turns, in constant memory.
 *
 * The order is by stamp, then by worker. Turns that never ended come last; nothing can depend on them. */
#ifndef REPLAY_MERGE_H
#define REPLAY_MERGE_H

#include "tracer/entry.h"
#include "tracer/segment.h"

struct cursor;

struct merge {
  int recording;
  struct segment segment;
  struct segment_summary summary;
  char *damage; /* of this segment, to be reported when its sound turns are used up */
  struct cursor *cursors;
  struct cursor *heap[WORKERS_MAX]; /* those with turns left, the earliest first */
  unsigned heap_size;
  struct cursor *current; /* that of the turn in hand */
  uint64_t bare_sent;     /* if that turn has no entries left: how much it sent; otherwise UINT64_MAX */
};

struct recorded_turn {
  uint64_t actor;
  const struct entry *message; /* lasts until the next turn is taken */
  bool unfinished, has_checksum;
  uint32_t checksum;
  unsigned worker;
};

/* `first_turn` is 1, or a snapshot's. Close the merge even if this fails. */
enum status tb__merge_open(struct merge *merge, int recording, uint64_t first_turn);
void tb__merge_close(struct merge *merge);

/* Takes the next turn. It is damage if there is none. The last must have been read to its end, unless unfinished. */
enum status tb__merge_next(struct merge *merge, struct recorded_turn *turn);

/* Takes the turn's next spawn or call. After the last of those, gives ENTRY_SENT: how much the turn sent. */
enum status tb__merge_step(struct merge *merge, struct entry *step);

/* A short cut for that: true if the turn has no more steps, and sent that much, as the worker's last did. */
static inline bool merge_ends_as_before(const struct merge *merge, uint64_t sent) {
  return merge->bare_sent == sent;
}

/* Takes outside data for the turn in hand. */
enum status tb__merge_data(struct merge *merge, void *bytes, size_t size);
enum status tb__merge_number(struct merge *merge, uint64_t *value);

#endif
