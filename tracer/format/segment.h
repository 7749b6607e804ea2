/* Reads a segment file: the trace between two safepoints, as checksummed frames. It may still be growing. */
#ifndef TRACER_FORMAT_SEGMENT_H
#define TRACER_FORMAT_SEGMENT_H

#include "tracer/format/buffers.h"
#include "tracer/format/frame.h"
#include "tracer/format/wire.h"

#include <inttypes.h>

#define TRACE_FOLDER "trace"
#define TURN_NAME "%020" PRIu64 /* files sort in the order of their turns */
#define SEGMENT_SUFFIX ".segment"
#define SEGMENT_PATH TRACE_FOLDER "/" TURN_NAME SEGMENT_SUFFIX

enum mark_kind {
  MARK_TIME = 0,   /* only the fields down to `longest_turn` count */
  MARK_FIRM = 1,   /* the first `counts` turns of each worker are in the file, and their numbers are final */
  MARK_SEALED = 2, /* the same, and they are all: the next segment follows */
  MARK_ENDED = 3,  /* the same, and the program is gone */
};

struct mark {
  enum mark_kind kind;
  int64_t since, time;  /* nanoseconds since 1970: the turns since the last mark began between these */
  uint64_t turns_begun; /* in the whole run, by `time` */
  int64_t longest_turn; /* so far, in nanoseconds, as seen at ticks */
  unsigned workers;
  uint64_t counts[WORKERS_MAX];
  /* MARK_ENDED only. */
  enum ending ending;
  enum blame blame; /* of the last unfinished turn */
  unsigned unfinished_count;
  uint8_t unfinished[WORKERS_MAX]; /* the workers whose last turns did not end, in the order that those are numbered */
  char actor[BLAMED_NAME_BYTES], message[BLAMED_NAME_BYTES]; /* of the last, if it is to blame */
  bool has_hash; /* an unfinished turn is foreseen, and `hash` is that of the turns before it in its block */
  uint32_t hash;
  int64_t monotonic; /* in any kind: that clock, at `time` */
};

static inline uint64_t mark_turns(const struct mark *mark) {
  uint64_t turns = 0;
  for (unsigned i = 0; i < mark->workers; i++)
    turns += mark->counts[i];
  return turns;
}

struct segment {
  int fd;
  uint64_t first_turn;
  unsigned format;
  off_t end;     /* as in its summary; nothing after that is read */
  void *codec;   /* zstd's context */
  uint8_t *work; /* a frame's stored bytes */
};
#define SEGMENT_CLOSED ((struct segment){.fd = -1})

struct segment_summary {
  struct mark last; /* the last one that is not MARK_TIME; if there is none, a firm one of no turns */
  uint64_t turns;   /* the sum of its counts */
  off_t end;        /* of that mark in the file */
  uint64_t data_bytes, other_bytes;
};

/* Opens it, and checks every frame. `recording` is its folder, and `visit`, unless NULL, gets each mark. After damage,
 * the summary still holds for what comes before that, which can be read. Close the segment in either case. */
enum status tb__segment_open(struct segment *segment, int recording, uint64_t first_turn,
                             struct segment_summary *summary, void (*visit)(void *context, const struct mark *mark),
                             void *context);
void tb__segment_close(struct segment *segment);

/* Unpacks the first frame of one stream at or after `*offset` (0: the start) into `bytes`, which has room for
 * FRAME_BYTES_MAX, and moves `*offset` past it. `*size` is 0 if there is none. */
enum status tb__segment_read(struct segment *segment, unsigned worker, enum stream stream, off_t *offset,
                             uint8_t *bytes, size_t *size);

/* Beside the workers' streams, a segment may have these, which are read in the same way. */
#define STREAM_MAIN ((enum stream)3)   /* as worker 0, main's details before the run; as worker 1, those after it */
#define STREAM_DIGEST ((enum stream)4) /* its worker is an enum digest_time: the segment's start, or the run's end */

/* Appends the whole of one. */
enum status tb__segment_read_all(struct segment *segment, unsigned worker, enum stream stream, struct writer *bytes);

/* Fails with STATUS_DAMAGED, naming the file. */
enum status tb__segment_damaged(const struct segment *segment, const char *what);

#endif
