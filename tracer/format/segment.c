#include "tracer/format/segment.h"

#include "tracer/format/files.h"

#include <fcntl.h>

void tb__segment_close(struct segment *segment) {
  tb__close_at(&segment->fd);
  ZSTD_freeDCtx(segment->codec);
  free(segment->work);
  *segment = SEGMENT_CLOSED;
}

enum status tb__segment_damaged(const struct segment *segment, const char *what) {
  return FAIL(STATUS_DAMAGED, DAMAGED SEGMENT_PATH " %s", segment->first_turn, what);
}

/* `*found` is false at the end of the file, or where a frame is not yet whole. */
static enum status read_header(struct segment *segment, off_t offset, struct frame *frame, bool *found) {
  ssize_t got = tb__read_at(segment->fd, frame, sizeof *frame, offset);
  *found = got == sizeof *frame;
  if (got < 0)
    return tb__segment_damaged(segment, "cannot be read");
  if (*found &&
      (frame->header_checksum != header_checksum(frame, segment->first_turn, offset) || frame->kind > STREAM_DIGEST ||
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
  if (ending > ENDING_UNSTARTED || blame > BLAME_HANG || count > mark->workers)
    return false;
  mark->ending = ending;
  mark->blame = blame;
  for (; mark->unfinished_count < count; mark->unfinished_count++) {
    uint64_t worker = tb__read_number(reader);
    if (worker >= mark->workers || !mark->counts[worker])
      return false;
    mark->unfinished[mark->unfinished_count] = (uint8_t)worker;
  }
  memccpy(mark->actor, blame ? tb__read_text(reader) : "", 0, sizeof mark->actor - 1);
  memccpy(mark->message, blame ? tb__read_text(reader) : "", 0, sizeof mark->message - 1);
  if ((mark->has_hash = reader->at < reader->end))
    mark->hash = (uint32_t)tb__read_number(reader);
  return true;
}

static bool decode_mark(struct reader reader, struct mark *mark) {
  uint64_t kind = tb__read_number(&reader), time = tb__read_number(&reader);
  *mark = (struct mark){.kind = kind, .time = (int64_t)time, .since = (int64_t)(time - tb__read_number(&reader))};
  mark->turns_begun = tb__read_number(&reader);
  mark->longest_turn = (int64_t)tb__read_number(&reader);
  mark->monotonic = (int64_t)tb__read_number(&reader);
  uint64_t workers = kind == MARK_TIME ? 0 : tb__read_number(&reader);
  if (kind > MARK_ENDED || workers > WORKERS_MAX)
    return false;
  for (; mark->workers < workers; mark->workers++)
    mark->counts[mark->workers] = tb__read_number(&reader);
  return (kind != MARK_ENDED || decode_ending(&reader, mark)) && !reader.short_read;
}

static enum status scan(struct segment *segment, struct segment_summary *summary,
                        void (*visit)(void *context, const struct mark *mark), void *context) {
  struct frame frame;
  for (off_t offset = sizeof file_header;; offset += (off_t)(sizeof frame + frame.stored_size)) {
    bool found;
    TRY(read_header(segment, offset, &frame, &found));
    if (found)
      TRY(read_stored(segment, offset, &frame, &found));
    if (!found)
      return STATUS_OK;
    *(frame.kind == STREAM_DATA || frame.kind == STREAM_MAIN ? &summary->data_bytes : &summary->other_bytes) +=
        sizeof frame + frame.stored_size;
    if (frame.kind != FRAME_MARK)
      continue;
    struct mark mark;
    if (!decode_mark((struct reader){.at = segment->work, .end = segment->work + frame.stored_size}, &mark))
      return tb__segment_damaged(segment, "has a mark that makes no sense");
    if (mark.kind != MARK_TIME) {
      summary->last = mark;
      summary->turns = mark_turns(&mark);
      segment->end = summary->end = offset + (off_t)(sizeof frame + frame.stored_size);
    }
    if (visit)
      visit(context, &mark);
  }
}

enum status tb__segment_open(struct segment *segment, int recording, uint64_t first_turn,
                             struct segment_summary *summary, void (*visit)(void *context, const struct mark *mark),
                             void *context) {
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, first_turn);
  struct file_header found = file_header;
  *summary = (struct segment_summary){.last.kind = MARK_FIRM, .other_bytes = sizeof file_header};
  *segment = (struct segment){.first_turn = first_turn, .work = tb__allocate(STORED_BYTES_MAX)};
  if ((segment->fd = tb__move_aside(openat(recording, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK))) < 0)
    return tb__cannot_read(path);
  ssize_t got = tb__read_at(segment->fd, &found, sizeof found, 0);
  if (got < 0 || memcmp(found.magic, file_header.magic, sizeof found.magic) != 0 || !found.format ||
      found.format > RECORDING_FORMAT) /* a short one is still being made */
    return tb__segment_damaged(segment, "has the wrong header");
  segment->format = found.format;
  return scan(segment, summary, visit, context);
}

enum status tb__segment_read(struct segment *segment, unsigned worker, enum stream stream, off_t *offset,
                             uint8_t *bytes, size_t *size) {
  struct frame frame;
  bool found;
  *size = 0;
  for (*offset = *offset ? *offset : (off_t)sizeof file_header;; *offset += (off_t)(sizeof frame + frame.stored_size)) {
    if (*offset >= segment->end)
      return STATUS_OK;
    TRY(read_header(segment, *offset, &frame, &found));
    if (!found || (frame.kind == stream && frame.worker == worker))
      break;
  }
  if (found)
    TRY(read_stored(segment, *offset, &frame, &found));
  if (!found)
    return tb__segment_damaged(segment, "has become shorter");
  if (!segment->codec && !(segment->codec = ZSTD_createDCtx()))
    tb__fatal("out of memory");
  if (ZSTD_decompressDCtx(segment->codec, bytes, FRAME_BYTES_MAX, segment->work, frame.stored_size) != frame.size)
    return tb__segment_damaged(segment, "has a frame that does not unpack");
  *offset += (off_t)(sizeof frame + frame.stored_size);
  *size = frame.size;
  return STATUS_OK;
}

enum status tb__segment_read_all(struct segment *segment, unsigned worker, enum stream stream, struct writer *bytes) {
  off_t offset = 0;
  for (size_t size = 1; size; bytes->size += size)
    TRY(tb__segment_read(segment, worker, stream, &offset, tb__writer_reserve(bytes, FRAME_BYTES_MAX), &size));
  return STATUS_OK;
}
