/* A segment file: the trace between two safepoints, as checksummed frames. It can be read while it is written. */
#ifndef TRACER_SEGMENT_H
#define TRACER_SEGMENT_H

#include "tracer/buffers.h"
#include "tracer/wire.h"

#include <inttypes.h>

/* The version of everything in a recording. */
#define RECORDING_FORMAT 1

#define TRACE_FOLDER "trace"
#define TURN_NAME "%020" PRIu64 /* files sort in the order of their turns */
#define FRAME_BYTES_MAX ((size_t)256 << 10)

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
};

struct segment {
  int fd;
  uint64_t first_turn;
  off_t size;    /* when writing */
  void *codec;   /* zstd's context */
  uint8_t *work; /* a frame's header and stored bytes */
};
#define SEGMENT_CLOSED ((struct segment){.fd = -1})

/* `recording` is its folder. Close a segment even if these fail. */
enum status tb__segment_create(struct segment *segment, int recording, uint64_t first_turn);
enum status tb__segment_open(struct segment *segment, int recording, uint64_t first_turn);
void tb__segment_close(struct segment *segment);

enum status tb__segment_append(struct segment *segment, unsigned worker, enum stream stream, const uint8_t *bytes,
                               size_t size);
enum status tb__segment_mark(struct segment *segment, const struct mark *mark);

struct segment_summary {
  struct mark last; /* the last one that is not MARK_TIME; if there is none, a firm one of no turns */
  uint64_t turns;   /* the sum of its counts */
  uint64_t data_bytes, other_bytes;
};

/* Reads the frames' headers and the marks. `visit`, unless NULL, gets each mark. */
enum status tb__segment_scan(struct segment *segment, struct segment_summary *summary,
                             void (*visit)(void *context, const struct mark *mark), void *context);

/* Unpacks the first frame of one stream at or after `*offset` (0: the start) into `bytes`, which has room for
 * FRAME_BYTES_MAX, and moves `*offset` past it. `*size` is 0 if there is none. */
enum status tb__segment_read(struct segment *segment, unsigned worker, enum stream stream, off_t *offset,
                             uint8_t *bytes, size_t *size);

/* Fails with STATUS_DAMAGED, naming the file. */
enum status tb__segment_damaged(const struct segment *segment, const char *what);

#endif
