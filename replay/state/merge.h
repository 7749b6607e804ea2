/* Merges the workers' streams into one serial order of turns, in constant memory.
 *
 * The order is by stamp, then by worker. Turns that never ended come last; nothing can depend on them. */
#ifndef REPLAY_STATE_MERGE_H
#define REPLAY_STATE_MERGE_H

#include "tracer/format/entry.h"
#include "tracer/format/segment.h"

struct cursor;

#define ANY_SENT (UINT64_MAX - 1) /* for a foreseen turn, only the hash knows */

struct merge {
  int recording;
  struct segment segment;
  struct segment_summary summary;
  char *damage; /* of this segment, to be reported when its sound turns are used up */
  struct cursor *cursors;
  struct cursor *heap[WORKERS_MAX]; /* those with turns left, the earliest first */
  unsigned heap_size;
  struct cursor *current; /* that of the latest turn, while it is still first in the heap */
  struct cursor *reading; /* that of the turn in hand */
  uint64_t bare_sent;     /* if that turn has no entries left: how much it sent; otherwise UINT64_MAX */
  uint64_t *queued;       /* the actors of the latest list */
  size_t queued_count;
};

struct recorded_turn {
  uint64_t actor;
  const struct entry *message; /* lasts until the next turn is taken */
  bool unfinished, has_checksum;
  bool is_foreseen, lists_queue; /* the first: the merge knows neither its actor nor its message */
  uint32_t checksum;
  unsigned worker;
  uint64_t stamp; /* from the start of its segment */
};

/* `first_turn` is 1, or a snapshot's. Close the merge even if this fails. */
enum status tb__merge_open(struct merge *merge, int recording, uint64_t first_turn);
void tb__merge_close(struct merge *merge);

/* Takes the next turn. It is damage if there is none. The last must have been read to its end, unless unfinished. */
enum status tb__merge_next(struct merge *merge, struct recorded_turn *turn);

/* The number of the first turn after its segment; and going on there, once all before it have been read. */
static inline uint64_t merge_end(const struct merge *merge) {
  return merge->segment.first_turn + merge->summary.turns;
}
enum status tb__merge_open_next(struct merge *merge);

/* Lets the merge go on before the latest turn has been read to its end. Once that has, its worker is attached again. */
struct cursor *tb__merge_detach(struct merge *merge);
enum status tb__merge_attach(struct merge *merge, struct cursor *cursor);
void tb__merge_read_from(struct merge *merge, struct cursor *cursor);

/* The first takes the latest turn as read, unless it is detached, and gives the stamp of the next that ended, or
 * UINT64_MAX. After it, the second gives that of the worker's next turn if that is unfinished, or else 0. */
enum status tb__merge_next_stamp(struct merge *merge, uint64_t *stamp);
uint64_t tb__merge_unfinished_stamp(const struct merge *merge, unsigned worker);

/* Takes that turn out of its order, detached, and gives its number. */
enum status tb__merge_take_unfinished(struct merge *merge, unsigned worker, struct recorded_turn *turn,
                                      uint64_t *number);

bool tb__merge_has_detail(const struct merge *merge);

/* Takes the turn's next spawn, call or detail. After the last of those, gives ENTRY_SENT: how much the turn sent. */
enum status tb__merge_step(struct merge *merge, struct entry *step);

/* A short cut for that: true if the turn has no more steps, and sent that much, as the worker's last did. */
static inline bool merge_ends_as_before(const struct merge *merge, uint64_t sent) {
  return merge->bare_sent == sent || merge->bare_sent == ANY_SENT;
}

/* After a foreseen turn has been read to its end. Gives ENTRY_NONE unless its block ends there. */
enum status tb__merge_take_hash(struct merge *merge, struct entry *hash);

/* After that: takes up to `*count` of the next turns, if they are foreseen and cannot have to wait for another. Either
 * it takes one, or none of them has entries of its own. It leaves a worker's last turn in the segment. */
enum status tb__merge_take_simple(struct merge *merge, uint64_t *count);

/* Takes outside data for the turn in hand. */
enum status tb__merge_data(struct merge *merge, void *bytes, size_t size);
enum status tb__merge_number(struct merge *merge, uint64_t *value);

#endif
