#include "replay/delivery/trace_writer.h"

#include "replay/delivery/report.h"
#include "replay/protocol/answers.h"
#include "tracer/format/contents.h"
#include "tracer/format/identity.h"

#include <errno.h>

#define STREAM_BYTES ((size_t)1 << 30)
#define FULL_BYTES (STREAM_BYTES / 2) /* a turn that has begun may go on */

static struct trace_writer {
  uint8_t *streams[STREAMS];
  size_t sizes[STREAMS];
  struct entry_context context;
  uint64_t sent;
  int64_t monotonic, wall;
} * shared, *writer;

void tb__trace_writer_begin(bool wanted) {
  if (wanted && !shared) {
    shared = tb__allocate_shared(sizeof *shared);
    for (enum stream stream = 0; stream < STREAMS; stream++)
      shared->streams[stream] = tb__allocate_shared(STREAM_BYTES);
  }
  if ((writer = wanted ? shared : NULL))
    *writer = (struct trace_writer){{writer->streams[0], writer->streams[1]}};
}

bool tb__trace_writer_is_full(void) {
  return writer && larger(writer->sizes[STREAM_ENTRIES], writer->sizes[STREAM_DATA]) > FULL_BYTES;
}

static void put_bytes(enum stream stream, const void *bytes, size_t size) {
  if (size > STREAM_BYTES - writer->sizes[stream])
    tb__run_end(VERDICT_BOUNDED, "%s", "");
  if (size)
    memcpy(writer->streams[stream] + writer->sizes[stream], bytes, size);
  writer->sizes[stream] += size;
}

static void put(struct entry entry) {
  uint8_t bytes[ENTRY_MAX];
  put_bytes(STREAM_ENTRIES, bytes, (size_t)(entry_encode(bytes, &writer->context, entry) - bytes));
}

void tb__trace_writer_turn(const struct actor *actor, struct envelope *envelope, unsigned method) {
  static struct writer external;
  if (!writer)
    return;
  if (writer->context.actor != actor_id(actor))
    put((struct entry){.kind = ENTRY_SUBTRACE, .actor = actor_id(actor), .step = 1});
  if (envelope->kind == ENVELOPE_EXTERNAL) {
    tb__external_encode(&external, envelope);
    put_bytes(STREAM_DATA, external.data, external.size);
    put((struct entry){.kind = ENTRY_EXTERNAL, .data_size = external.size, .method = method});
  } else {
    put(envelope_has_route(envelope)
            ? promise_message_entry(actor, envelope, method)
            : (struct entry){.kind = ENTRY_MESSAGE, .sender = envelope->sender, .method = method});
  }
}

void tb__trace_writer_spawn(uint64_t id) {
  if (writer)
    put((struct entry){.kind = ENTRY_SPAWN, .child = id});
}

void tb__trace_writer_call(const struct actor *actor, const tb_syscall *call, const tb_io *io, uint16_t hash,
                           int64_t value) {
  uint8_t head[RESULT_HEAD_MAX];
  if (!writer)
    return;
  put_bytes(STREAM_DATA, head, (size_t)(put_result_head(head, actor, value, errno, io) - head));
  put_bytes(STREAM_DATA, tb_blob_data(io->blob), tb_blob_size(io->blob));
  put_bytes(STREAM_DATA, io->output, io->output_size);
  put(call_entry(call, io, hash));
}

static size_t detail_bytes;

void tb__trace_writer_detail_add(void *unused, void *bytes, size_t size) {
  (void)unused;
  if (writer)
    put_bytes(STREAM_DATA, bytes, size);
  detail_bytes += size;
}

void tb__trace_writer_detail_end(enum detail_kind kind) {
  if (writer)
    put((struct entry){.kind = ENTRY_DETAIL, .detail = detail_bytes * DETAIL_KINDS + kind});
  detail_bytes = 0;
}

void tb__trace_writer_turn_end(uint64_t sent) {
  if (writer && sent != writer->sent)
    put((struct entry){.kind = ENTRY_SENT, .count = writer->sent = sent});
}

void tb__trace_writer_clocks(int64_t monotonic, int64_t wall) {
  if (!writer)
    return;
  writer->monotonic = monotonic;
  writer->wall = wall;
}

void tb__trace_writer_send(void) {
  for (enum stream stream = 0; writer && stream < STREAMS; stream++) {
    size_t done = 0;
    do {
      size_t part = smaller(writer->sizes[stream] - done, FRAME_BYTES_MAX);
      struct writer *out = tb__answer_begin(CONTROL_TRACE);
      tb__write_number(out, stream);
      tb__write_number(out, (uint64_t)writer->monotonic);
      tb__write_number(out, (uint64_t)writer->wall);
      tb__write_chars(out, (const char *)writer->streams[stream] + done, part);
      tb__answer_queue();
      done += part;
    } while (done < writer->sizes[stream]);
  }
}
