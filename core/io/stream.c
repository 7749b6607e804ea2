#include "core/io/stream.h"

#include "core/io/close.h"
#include "core/io/pipe.h"

#include <stdlib.h>
#include <string.h>

TB_MESSAGE(tb_stream_adopt, (int, fd));
TB_MESSAGE(tb_stream_connect, (struct address, address));
TB_MESSAGE(tb_stream_stdin);
TB_MESSAGE(tb_read, (tb_ref, receiver));
TB_MESSAGE(tb_write, (tb_blob *, bytes));
TB_MESSAGE(tb_flush);
TB_MESSAGE(tb_idle_limit, (int64_t, limit));

struct flush {
  struct flush *next;
  tb_resolver done;
};

struct stream {
  tb_ref receiver;
  tb_resolver connected;
  struct address *address;       /* while connecting */
  struct flush *oldest, *newest; /* awaited */
  struct closing closing;
  bool is_accepted;
  bool ended; /* the receiver has been told */
  int error;  /* an errno, once it has failed */
};

static void on_adopt(void *state, const void *args) {
  ((struct stream *)state)->is_accepted = true;
  tb__device_open("tb_tcp_accept", &tb__accepted_pipe, args, sizeof(int));
}

static void on_stdin(void *state, const void *args) {
  tb__device_open("tb_stdin", &tb__stdin_pipe, NULL, 0);
}

static void on_connect(void *state, const void *args) {
  struct stream *stream = state;
  stream->address = memcpy(tb__allocate(sizeof *stream->address), args, sizeof *stream->address);
  stream->connected = tb_defer();
  tb__device_open("tb_tcp_connect", &tb__connecting_pipe, stream->address, sizeof *stream->address);
}

static void on_connected(void *state, const void *args) {
  struct stream *stream = state;
  int error = ((const struct tb_stream_connected *)args)->error;
  if (!error) {
    TB_RESOLVE(stream->connected, tb_target, tb_self());
    return;
  }
  tb__address_break(stream->connected, "connect to", stream->address, uv_strerror(error));
  tb_stop();
}

static void tell_end(struct stream *stream) {
  if (!stream->ended && tb_id(stream->receiver))
    TB_THEN(TB_ASK(stream->receiver, tb_ended, tb_self(), stream->error), tb_close);
  stream->ended |= tb_id(stream->receiver) != 0;
}

static void on_read(void *state, const void *args) {
  struct stream *stream = state;
  stream->receiver = ((const struct tb_read *)args)->receiver;
  if (stream->error)
    tell_end(stream);
  else if (!stream->closing.promise)
    tb__device_command("tb_read", tb__pipe_read, NULL, 0);
}

static void on_bytes(void *state, const void *args) {
  const struct stream *stream = state;
  if (!stream->closing.promise && !stream->ended)
    TB_THEN(TB_RELAY_ASK(stream->receiver, tb_data, tb_self(), ((const struct tb_stream_read *)args)->bytes),
            tb_handled);
}

static void on_drained(void *state, const void *args) {
  struct stream *stream = state;
  if (!stream->closing.promise)
    tell_end(stream);
}

static void on_write(void *state, const void *args) {
  const struct stream *stream = state;
  const tb_blob *bytes = ((const struct tb_write *)args)->bytes;
  if (!stream->closing.promise && !stream->error && tb_blob_size(bytes))
    tb__device_write(stream->is_accepted, tb_blob_data(bytes), tb_blob_size(bytes));
}

static void on_flush(void *state, const void *args) {
  struct stream *stream = state;
  if (stream->closing.promise || stream->error) {
    tb_reject(stream->error ? uv_strerror(-stream->error) : "the stream is closed");
    return;
  }
  struct flush *flush = tb__allocate(sizeof *flush);
  flush->done = tb_defer();
  *(stream->oldest ? &stream->newest->next : &stream->oldest) = flush;
  stream->newest = flush;
  tb__device_command("tb_flush", tb__pipe_flush, NULL, 0);
}

static tb_resolver take_flush(struct stream *stream) {
  AUTO_FREE struct flush *flush = stream->oldest;
  stream->oldest = flush->next;
  return flush->done;
}

static void on_flushed(void *state, const void *args) {
  struct stream *stream = state;
  if (stream->oldest)
    tb_resolve(take_flush(stream), NULL, NULL);
}

static void on_idle_limit(void *state, const void *args) {
  const struct stream *stream = state;
  if (!stream->closing.promise && !stream->error)
    tb__device_command("tb_idle_limit", tb__pipe_limit_idleness, args, sizeof(int64_t));
}

static void on_close(void *state, const void *args) {
  struct stream *stream = state;
  if (stream->error) {
    tb_reject(uv_strerror(-stream->error));
    tb_stop();
  } else if (begin_closing(&stream->closing)) {
    tb__device_command("tb_close", tb__pipe_shut, NULL, 0);
  }
}

/* A stream that fails stays until it is closed, so that whoever reads it later is still told. */
static void on_finished(void *state, const void *args) {
  struct stream *stream = state;
  stream->error = -((const struct tb_stream_finished *)args)->error;
  while (stream->oldest)
    tb_break(take_flush(stream), uv_strerror(-stream->error));
  if (stream->error)
    tb_break(stream->closing.resolver, uv_strerror(-stream->error));
  if (stream->closing.promise)
    end_closing(&stream->closing);
  else
    tell_end(stream);
}

static void destroy(void *state) {
  struct stream *stream = state;
  while (stream->oldest)
    take_flush(stream);
  free(stream->address);
  tb_promise_drop(stream->closing.promise);
}

static const tb_class stream_class = {
    .name = "stream",
    .state_size = sizeof(struct stream),
    .methods = TB_METHODS(
        TB_ON(tb_stream_adopt, on_adopt), TB_ON(tb_stream_stdin, on_stdin), TB_ON(tb_stream_connect, on_connect),
        TB_ON(tb_stream_connected, on_connected), TB_ON(tb_read, on_read), TB_ON(tb_stream_read, on_bytes),
        TB_ON(tb_handled, tb__close_if_refused), TB_ON(tb_stream_drained, on_drained), TB_ON(tb_write, on_write),
        TB_ON(tb_flush, on_flush), TB_ON(tb_stream_flushed, on_flushed), TB_ON(tb_close, on_close),
        TB_ON(tb_stream_finished, on_finished), TB_ON(tb_idle_limit, on_idle_limit)),
    .destroy = destroy,
    .built_in_ = true,
};

tb_ref tb__stream_adopt(int fd) {
  tb_ref stream = tb_spawn(&stream_class, NULL);
  TB_SEND(stream, tb_stream_adopt, fd);
  return stream;
}

tb_promise *tb_tcp_connect(const char *host, int port) {
  struct tb_stream_connect order;
  if (!tb__address_set(&order.address, host, port))
    return tb__address_refused();
  return tb_ask(tb_spawn(&stream_class, NULL), &tb_stream_connect_message, &order);
}

tb_ref tb_stdin(void) {
  tb_ref stream = tb_spawn_named(&stream_class, NULL, "stdin");
  TB_SEND(stream, tb_stream_stdin);
  return stream;
}

void tb_read(tb_ref stream, tb_ref receiver) {
  TB_SEND(stream, tb_read, receiver);
}

void tb_write(tb_ref stream, const void *bytes, size_t size) {
  TB_SEND(stream, tb_write, tb_blob_new(bytes, size));
}

tb_promise *tb_flush(tb_ref stream) {
  return TB_ASK(stream, tb_flush);
}

void tb_idle_limit(tb_ref stream, int64_t limit) {
  TB_SEND(stream, tb_idle_limit, limit);
}
