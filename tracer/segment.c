#include "tracer/segment.h"

#include "tracer/files.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>
#include <zstd.h>

#define SEGMENT_PATH TRACE_FOLDER "/" TURN_NAME ".segment"
#define ZSTD_LEVEL 1
#define STORED_BYTES_MAX ZSTD_COMPRESSBOUND(FRAME_BYTES_MAX)

struct file_header {
  char magic[8];
  uint32_t format;
};
static const struct file_header file_header = {{'T', 'B', 'T', 'R', 'A', 'C', 'E', '\n'}, RECORDING_FORMAT};

/* Kinds below this are streams. */
#define FRAME_MARK 2

struct frame {
  uint64_t checksum; /* of the stored bytes */
  uint32_t size, stored_size;
  uint16_t kind, worker;
  uint32_t header_checksum; /* of the above, and of where the frame stands */
};

static uint32_t header_checksum(const struct segment *segment, const struct frame *frame, off_t offset) {
  uint64_t seed = segment->first_turn << 32 ^ (uint64_t)offset;
  return (uint32_t)XXH3_64bits_withSeed(frame, offsetof(struct frame, header_checksum), seed);
}

static bool open_file(struct segment *segment, int recording, uint64_t first_turn, int flags) {
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, first_turn);
  *segment = (struct segment){.first_turn = first_turn, .work = tb__allocate(sizeof(struct frame) + STORED_BYTES_MAX)};
  segment->fd = tb__move_aside(openat(recording, path, flags | O_CLOEXEC | O_NONBLOCK, 0600));
  return segment->fd >= 0;
}

void tb__segment_close(struct segment *segment) {
  tb__close_at(&segment->fd);
  if (segment->size)
    ZSTD_freeCCtx(segment->codec);
  else
    ZSTD_freeDCtx(segment->codec);
  free(segment->work);
  *segment = SEGMENT_CLOSED;
}

static enum status cannot_write(const struct segment *segment) {
  return FAIL(STATUS_MACHINE, "cannot write " SEGMENT_PATH ": %m", segment->first_turn);
}

enum status tb__segment_create(struct segment *segment, int recording, uint64_t first_turn) {
  if (!open_file(segment, recording, first_turn, O_WRONLY | O_CREAT | O_EXCL) ||
      !tb__write_all(segment->fd, &file_header, sizeof file_header))
    return cannot_write(segment);
  segment->size = sizeof file_header;
  segment->codec = ZSTD_createCCtx();
  return segment->codec ? STATUS_OK : cannot_write(segment);
}

/* The stored bytes are in `work`, after room for the header. */
static enum status write_frame(struct segment *segment, struct frame frame) {
  frame.checksum = XXH3_64bits(segment->work + sizeof frame, frame.stored_size);
  frame.header_checksum = header_checksum(segment, &frame, segment->size);
  memcpy(segment->work, &frame, sizeof frame);
  segment->size += (off_t)(sizeof frame + frame.stored_size);
  return tb__write_all(segment->fd, segment->work, sizeof frame + frame.stored_size) ? STATUS_OK
                                                                                     : cannot_write(segment);
}

enum status tb__segment_append(struct segment *segment, unsigned worker, enum stream stream, const uint8_t *bytes,
                               size_t size) {
  for (size_t done = 0, part; done < size; done += part) {
    part = smaller(size - done, FRAME_BYTES_MAX);
    size_t stored = ZSTD_compressCCtx(segment->codec, segment->work + sizeof(struct frame), STORED_BYTES_MAX,
                                      bytes + done, part, ZSTD_LEVEL);
    if (ZSTD_isError(stored))
      return FAIL(STATUS_MACHINE, "cannot compress the trace: %s", ZSTD_getErrorName(stored));
    TRY(write_frame(segment, (struct frame){.size = part, .stored_size = stored, .kind = stream, .worker = worker}));
  }
  return STATUS_OK;
}

enum status tb__segment_mark(struct segment *segment, const struct mark *mark) {
  uint8_t *start = segment->work + sizeof(struct frame), *at = start;
  uint64_t head[] = {mark->kind, mark->time, mark->time - mark->since, mark->turns_begun, mark->longest_turn};
  for (size_t i = 0; i < COUNT(head); i++)
    at = put_varint(at, head[i]);
  if (mark->kind != MARK_TIME) {
    at = put_varint(at, mark->workers);
    for (unsigned i = 0; i < mark->workers; i++)
      at = put_varint(at, mark->counts[i]);
  }
  if (mark->kind == MARK_ENDED) {
    at = put_varint(put_varint(put_varint(at, mark->ending), mark->blame), mark->unfinished_count);
    for (unsigned i = 0; i < mark->unfinished_count; i++)
      at = put_varint(at, mark->unfinished[i]);
  }
  return write_frame(segment, (struct frame){.size = at - start, .stored_size = at - start, .kind = FRAME_MARK});
}

enum status tb__segment_damaged(const struct segment *segment, const char *what) {
  return FAIL(STATUS_DAMAGED, "the recording is damaged: " SEGMENT_PATH " %s", segment->first_turn, what);
}

enum status tb__segment_open(struct segment *segment, int recording, uint64_t first_turn) {
  struct file_header found;
  if (!open_file(segment, recording, first_turn, O_RDONLY))
    return FAIL(STATUS_DAMAGED, "the recording is damaged: cannot open " SEGMENT_PATH ": %m", first_turn);
  ssize_t got = tb__read_at(segment->fd, &found, sizeof found, 0);
  if (got < 0 || memcmp(&found, &file_header, (size_t)got) != 0) /* a short one is still being made */
    return tb__segment_damaged(segment, "has the wrong header");
  return STATUS_OK;
}

/* `*found` is false at the end of the file, or where a frame is not yet whole. */
static enum status read_header(struct segment *segment, off_t offset, struct frame *frame, bool *found) {
  ssize_t got = tb__read_at(segment->fd, frame, sizeof *frame, offset);
  *found = got == sizeof *frame;
  if (got < 0)
    return tb__segment_damaged(segment, "cannot be read");
  if (*found && (frame->header_checksum != header_checksum(segment, frame, offset) || frame->kind > FRAME_MARK ||
                 !frame->size || frame->size > FRAME_BYTES_MAX || frame->stored_size > STORED_BYTES_MAX))
    return tb__segment_damaged(segment, "has a frame with a bad header");
  return STATUS_OK;
}

static enum status read_stored(struct segment *segment, off_t offset, const struct frame *frame, bool *found) {
  ssize_t got = tb__read_at(segment->fd, segment->work, frame->stored_size, offset + (off_t)sizeof *frame);
  *found = got == frame->stored_size;
  if (got < 0 || (*found && XXH3_64bits(segment->work, frame->stored_size) != frame->checksum))
    return tb__segment_damaged(segment, "has a frame that fails its checksum");
  return STATUS_OK;
}

static bool decode_ending(struct reader *reader, struct mark *mark) {
  uint64_t ending = tb__read_number(reader), blame = tb__read_number(reader), count = tb__read_number(reader);
  if (ending > ENDING_UNSTARTED || blame > BLAME_CHECK || count > mark->workers)
    return false;
  mark->ending = ending;
  mark->blame = blame;
  for (; mark->unfinished_count < count; mark->unfinished_count++) {
    uint64_t worker = tb__read_number(reader);
    if (worker >= mark->workers || !mark->counts[worker])
      return false;
    mark->unfinished[mark->unfinished_count] = (uint8_t)worker;
  }
  return true;
}

static bool decode_mark(struct reader reader, struct mark *mark) {
  uint64_t kind = tb__read_number(&reader), time = tb__read_number(&reader);
  *mark = (struct mark){.kind = kind, .time = (int64_t)time, .since = (int64_t)(time - tb__read_number(&reader))};
  mark->turns_begun = tb__read_number(&reader);
  mark->longest_turn = (int64_t)tb__read_number(&reader);
  uint64_t workers = kind == MARK_TIME ? 0 : tb__read_number(&reader);
  if (kind > MARK_ENDED || workers > WORKERS_MAX)
    return false;
  for (; mark->workers < workers; mark->workers++)
    mark->counts[mark->workers] = tb__read_number(&reader);
  return (kind != MARK_ENDED || decode_ending(&reader, mark)) && !reader.short_read;
}

enum status tb__segment_scan(struct segment *segment, struct segment_summary *summary,
                             void (*visit)(void *context, const struct mark *mark), void *context) {
  *summary = (struct segment_summary){.last.kind = MARK_FIRM, .other_bytes = sizeof file_header};
  struct frame frame;
  for (off_t offset = sizeof file_header;; offset += (off_t)(sizeof frame + frame.stored_size)) {
    bool found;
    TRY(read_header(segment, offset, &frame, &found));
    if (found && frame.kind == FRAME_MARK)
      TRY(read_stored(segment, offset, &frame, &found));
    if (!found)
      break;
    *(frame.kind == STREAM_DATA ? &summary->data_bytes : &summary->other_bytes) += sizeof frame + frame.stored_size;
    if (frame.kind != FRAME_MARK)
      continue;
    struct mark mark;
    if (!decode_mark((struct reader){.at = segment->work, .end = segment->work + frame.stored_size}, &mark))
      return tb__segment_damaged(segment, "has a mark that makes no sense");
    if (mark.kind != MARK_TIME)
      summary->last = mark;
    if (visit)
      visit(context, &mark);
  }
  for (unsigned i = 0; i < summary->last.workers; i++)
    summary->turns += summary->last.counts[i];
  return STATUS_OK;
}

enum status tb__segment_read(struct segment *segment, unsigned worker, enum stream stream, off_t *offset,
                             uint8_t *bytes, size_t *size) {
  struct frame frame;
  bool found;
  *size = 0;
  for (*offset = *offset ? *offset : (off_t)sizeof file_header;; *offset += (off_t)(sizeof frame + frame.stored_size)) {
    TRY(read_header(segment, *offset, &frame, &found));
    if (!found || (frame.kind == stream && frame.worker == worker))
      break;
  }
  if (found)
    TRY(read_stored(segment, *offset, &frame, &found));
  if (!found)
    return STATUS_OK;
  if (!segment->codec && !(segment->codec = ZSTD_createDCtx()))
    tb__fatal("out of memory");
  if (ZSTD_decompressDCtx(segment->codec, bytes, FRAME_BYTES_MAX, segment->work, frame.stored_size) != frame.size)
    return tb__segment_damaged(segment, "has a frame that does not unpack");
  *offset += (off_t)(sizeof frame + frame.stored_size);
  *size = frame.size;
  return STATUS_OK;
}
