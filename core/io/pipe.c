#include "core/io/pipe.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define READ_BYTES 65536
#define LINGER_MILLISECONDS 10000
#define KEEPALIVE_SECONDS 60

struct pipe {
  struct device device;
  union {
    uv_stream_t stream;
    uv_tcp_t tcp;
    uv_pipe_t pipe;
    uv_tty_t tty;
  };
  uv_timer_t linger;
  union { /* one at a time */
    uv_getaddrinfo_t lookup;
    uv_connect_t connect;
    uv_shutdown_t shutdown;
    uv_fs_t file_read;
  };
  struct addrinfo *places, *next_place;
  char *file_buffer; /* if standard input is a file, which cannot be polled */
  int last_error;    /* of connecting */
  bool is_stdin, wants_input, reading_file, drained, finished;
};

struct writing {
  uv_write_t request;
  tb_blob *bytes; /* NULL for a flush */
};

static void finish(struct pipe *pipe, int error) {
  if (!pipe->finished)
    TB_EMIT(pipe->device.source, tb_stream_finished, error);
  pipe->finished = true;
}

/* Returns whether to read on. */
static bool take_input(struct pipe *pipe, const char *bytes, ssize_t size) {
  if (size == UV_EOF) {
    pipe->drained = true;
    TB_EMIT(pipe->device.source, tb_stream_drained);
  } else if (size < 0) {
    finish(pipe, (int)size);
  }
  if (size <= 0)
    return size == 0;
  tb_blob *blob = tb_blob_copy(bytes, (size_t)size);
  tb_flow flow = TB_EMIT(pipe->device.source, tb_stream_read, blob);
  tb_blob_drop(blob);
  return flow == TB_FLOWING;
}

static void lend_buffer(uv_handle_t *handle, size_t wish, uv_buf_t *buffer) {
  static char bytes[READ_BYTES]; /* each read is copied out before the next */
  *buffer = uv_buf_init(bytes, sizeof bytes);
}

static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *buffer) {
  if (!take_input(stream->data, buffer->base, size))
    uv_read_stop(stream);
}

static void on_file_read(uv_fs_t *request) {
  struct pipe *pipe = request->data;
  ssize_t size = request->result;
  uv_fs_req_cleanup(request);
  pipe->reading_file = false;
  if (pipe->device.stopped)
    free(pipe->file_buffer);
  else if (take_input(pipe, pipe->file_buffer, size ? size : UV_EOF))
    tb__pipe_read(&pipe->device, NULL);
  tb__device_release(&pipe->device);
}

void tb__pipe_read(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  if (pipe->drained || pipe->finished || pipe->reading_file)
    return;
  pipe->wants_input = true;
  if (!pipe->file_buffer) {
    int error = uv_read_start(&pipe->stream, lend_buffer, on_read);
    if (error && error != UV_EALREADY)
      finish(pipe, error);
    return;
  }
  uv_buf_t buffer = uv_buf_init(pipe->file_buffer, READ_BYTES);
  pipe->reading_file = true;
  tb__device_keep(device, &pipe->file_read);
  uv_fs_read(tb__device_loop(), &pipe->file_read, STDIN_FILENO, &buffer, 1, -1, on_file_read);
}

static void resume(struct device *device, tb_blob *unused) {
  if (((struct pipe *)device)->wants_input)
    tb__pipe_read(device, unused);
}

static void on_written(uv_write_t *request, int error) {
  AUTO_FREE struct writing *writing = (struct writing *)request;
  struct pipe *pipe = request->data;
  if (error)
    finish(pipe, error);
  else if (!writing->bytes)
    TB_EMIT(pipe->device.source, tb_stream_flushed);
  tb_blob_drop(writing->bytes);
  tb__device_release(&pipe->device);
}

static void queue_write(struct pipe *pipe, tb_blob *bytes) {
  if (pipe->finished)
    return;
  struct writing *writing = tb__allocate(sizeof *writing);
  uv_buf_t buffer = {(char *)tb_blob_data(bytes), tb_blob_size(bytes)};
  writing->bytes = tb_blob_keep(bytes);
  tb__device_keep(&pipe->device, writing);
  int error = pipe->is_stdin ? UV_EBADF
              : uv_stream_get_write_queue_size(&pipe->stream) > TB_UNSENT_MAX
                  ? UV_ENOBUFS
                  : uv_write(&writing->request, &pipe->stream, &buffer, 1, on_written);
  if (error)
    on_written(&writing->request, error);
}

void tb__pipe_write(struct device *device, tb_blob *input) {
  queue_write((struct pipe *)device, input);
}

void tb__pipe_flush(struct device *device, tb_blob *unused) {
  queue_write((struct pipe *)device, NULL);
}

static void on_shut(uv_shutdown_t *request, int error) {
  finish(request->data, error);
  tb__device_release(request->data);
}

static void on_lingered(uv_timer_t *timer) {
  finish(timer->data, UV_ETIMEDOUT);
}

void tb__pipe_shut(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  if (pipe->is_stdin || pipe->finished || uv_shutdown(&pipe->shutdown, &pipe->stream, on_shut) != 0) {
    finish(pipe, 0);
    return;
  }
  tb__device_keep(device, &pipe->shutdown);
  uv_timer_init(tb__device_loop(), &pipe->linger);
  tb__device_keep(device, &pipe->linger);
  uv_timer_start(&pipe->linger, on_lingered, LINGER_MILLISECONDS, 0);
}

static void make_socket(struct pipe *pipe) {
  uv_tcp_init(tb__device_loop(), &pipe->tcp);
  tb__device_keep(&pipe->device, &pipe->tcp);
}

static void tune_socket(struct pipe *pipe) {
  uv_tcp_nodelay(&pipe->tcp, true);
  uv_tcp_keepalive(&pipe->tcp, true, KEEPALIVE_SECONDS); /* so that a peer which vanishes is noticed */
}

static void start_accepted(struct device *device, tb_blob *input) {
  struct pipe *pipe = (struct pipe *)device;
  int fd = *(const int *)tb_blob_data(input);
  make_socket(pipe);
  int error = uv_tcp_open(&pipe->tcp, fd);
  if (!error) {
    tune_socket(pipe);
    return;
  }
  close(fd);
  finish(pipe, error);
}

static void try_next_place(struct pipe *pipe, int error);

static void on_failed_socket_closed(uv_handle_t *handle) {
  struct pipe *pipe = handle->data;
  handle->data = NULL;
  try_next_place(pipe, pipe->last_error);
  tb__device_release(&pipe->device);
}

static void abandon_socket(struct pipe *pipe, int error) {
  pipe->last_error = error;
  uv_close((uv_handle_t *)&pipe->tcp, on_failed_socket_closed);
}

static void end_connecting(struct pipe *pipe, int error) {
  uv_freeaddrinfo(pipe->places);
  pipe->finished = error != 0;
  TB_EMIT(pipe->device.source, tb_stream_connected, error);
}

static void on_connected(uv_connect_t *request, int error) {
  struct pipe *pipe = request->data;
  if (!error)
    tune_socket(pipe);
  if (error && !pipe->device.stopped)
    abandon_socket(pipe, error);
  else
    end_connecting(pipe, error);
  tb__device_release(&pipe->device);
}

static void try_next_place(struct pipe *pipe, int error) {
  const struct addrinfo *place = pipe->next_place;
  if (!place || pipe->device.stopped) {
    end_connecting(pipe, error);
    return;
  }
  pipe->next_place = place->ai_next;
  make_socket(pipe);
  if ((error = uv_tcp_connect(&pipe->connect, &pipe->tcp, place->ai_addr, on_connected)))
    abandon_socket(pipe, error);
  else
    tb__device_keep(&pipe->device, &pipe->connect);
}

static void on_looked_up(uv_getaddrinfo_t *request, int error, struct addrinfo *places) {
  struct pipe *pipe = request->data;
  pipe->next_place = pipe->places = places;
  try_next_place(pipe, error ? error : UV_ECANCELED);
  tb__device_release(&pipe->device);
}

static void start_connecting(struct device *device, tb_blob *input) {
  struct pipe *pipe = (struct pipe *)device;
  const struct address *address = tb_blob_data(input);
  char port[8];
  snprintf(port, sizeof port, "%d", address->port);
  tb__device_keep(device, &pipe->lookup);
  int error = uv_getaddrinfo(tb__device_loop(), &pipe->lookup, on_looked_up, address->host, port,
                             &(struct addrinfo){.ai_socktype = SOCK_STREAM});
  if (error)
    on_looked_up(&pipe->lookup, error, NULL);
}

/* libuv makes a pipe non-blocking, which whoever shares it would see too. Opened anew, it has flags of its own. */
static int open_stdin_pipe(struct pipe *pipe) {
  AUTO_CLOSE int own = open("/proc/self/fd/0", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  struct pollfd original = {.fd = STDIN_FILENO};
  bool has_writer = poll(&original, 1, 0) == 0; /* a named pipe that is opened without one never reports its end */
  int error = uv_pipe_open(&pipe->pipe, own >= 0 && has_writer ? own : STDIN_FILENO);
  if (!error && has_writer)
    take_fd(&own);
  return error;
}

static void start_stdin(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  uv_handle_type type = uv_guess_handle(STDIN_FILENO);
  pipe->is_stdin = true;
  if (type == UV_FILE || type == UV_UNKNOWN_HANDLE) {
    pipe->file_buffer = tb__allocate(READ_BYTES);
    return;
  }
  int error = type == UV_TTY ? uv_tty_init(tb__device_loop(), &pipe->tty, STDIN_FILENO, true)
                             : uv_pipe_init(tb__device_loop(), &pipe->pipe, false);
  if (!error)
    tb__device_keep(device, &pipe->stream);
  if (error || (type != UV_TTY && (error = open_stdin_pipe(pipe))))
    finish(pipe, error);
}

static void stop(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  pipe->finished = true;
  tb__device_close_handle(&pipe->stream);
  tb__device_close_handle(&pipe->linger);
  if (!pipe->reading_file)
    free(pipe->file_buffer);
}

const struct device_kind tb__accepted_pipe = {sizeof(struct pipe), .start = start_accepted, .resume = resume,
                                              .stop = stop};
const struct device_kind tb__connecting_pipe = {sizeof(struct pipe), .start = start_connecting, .resume = resume,
                                                .stop = stop};
const struct device_kind tb__stdin_pipe = {sizeof(struct pipe), .start = start_stdin, .resume = resume, .stop = stop};
