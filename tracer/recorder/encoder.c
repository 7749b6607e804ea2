#include "tracer/recorder/encoder.h"

#include "tracer/format/frame.h"

#define ZSTD_LEVEL 1

void encoder_open(struct encoder *encoder, struct sink *sink) {
  *encoder = (struct encoder){.sink = sink,
                              .format = RECORDING_FORMAT,
                              .codec = ZSTD_createCCtx(),
                              .work = tb__allocate(sizeof(struct frame) + STORED_BYTES_MAX)};
  if (!encoder->codec)
    tb__fatal("out of memory");
}

void encoder_close(struct encoder *encoder) {
  ZSTD_freeCCtx(encoder->codec);
  free(encoder->work);
}

void encoder_begin(struct encoder *encoder, uint64_t first_turn) {
  encoder->first_turn = first_turn;
  encoder->size = sizeof file_header;
  encoder->sink->begin(encoder->sink, first_turn);
  struct file_header header = file_header;
  header.format = encoder->format;
  encoder->sink->write(encoder->sink, &header, sizeof header, first_turn);
}

/* The stored bytes are in `work`, after room for the header. */
static void write_frame(struct encoder *encoder, struct frame frame, uint64_t next_turn) {
  frame.checksum = XXH3_64bits(encoder->work + sizeof frame, frame.stored_size);
  frame.header_checksum = header_checksum(&frame, encoder->first_turn, encoder->size);
  memcpy(encoder->work, &frame, sizeof frame);
  encoder->size += (off_t)(sizeof frame + frame.stored_size);
  encoder->sink->write(encoder->sink, encoder->work, sizeof frame + frame.stored_size, next_turn);
}

void encoder_append(struct encoder *encoder, unsigned worker, enum stream stream, const uint8_t *bytes, size_t size) {
  for (size_t done = 0, part; done < size; done += part) {
    part = smaller(size - done, FRAME_BYTES_MAX);
    size_t stored = ZSTD_compressCCtx(encoder->codec, encoder->work + sizeof(struct frame), STORED_BYTES_MAX,
                                      bytes + done, part, ZSTD_LEVEL);
    if (ZSTD_isError(stored)) {
      encoder->sink->abandon(encoder->sink, "the recorder had no memory to compress the trace");
      return;
    }
    write_frame(encoder, (struct frame){.size = part, .stored_size = stored, .kind = stream, .worker = worker}, 0);
  }
}

static uint8_t *put_text(uint8_t *at, const char *text) {
  return mempcpy(put_varint(at, strlen(text)), text, strlen(text) + 1);
}

void encoder_mark(struct encoder *encoder, const struct mark *mark) {
  uint8_t *start = encoder->work + sizeof(struct frame), *at = start;
  uint64_t head[] = {mark->kind,        mark->time,         mark->time - mark->since,
                     mark->turns_begun, mark->longest_turn, mark->monotonic};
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
    at = mark->blame ? put_text(put_text(at, mark->actor), mark->message) : at;
    at = mark->has_hash ? put_varint(at, mark->hash) : at;
  }
  write_frame(encoder, (struct frame){.size = at - start, .stored_size = at - start, .kind = FRAME_MARK},
              mark->kind == MARK_TIME ? 0 : encoder->first_turn + mark_turns(mark));
}
