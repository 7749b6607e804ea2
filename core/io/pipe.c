#include "core/io/pipe.h"

#include "core/io/idle.h"
#include "core/io/readers.h"
#include "core/io/shared_input.h"
#include "core/outside/own_calls.h"

#include <errno.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define LINGER_MILLISECONDS 10000
#define LINGER_STEP_MILLISECONDS 5
#define WRITING_NOW 1
#define KEEPALIVE_SECONDS 60

struct pipe {
  struct device device;
  union {
    uv_stream_t stream;
    uv_tcp_t tcp;
    uv_tty_t tty;
  };
  struct shared_input shared;  /* in place of those, for standard input that is no terminal */
  struct socket_reader reader; /* for TCP */
  /* A turn writes to the socket by itself, unless earlier writes are still with the I/O thread. Each store of these
   * pairs with the other thread's load. */
  _Atomic int direct_fd; /* plus 1; 0 while it may not */
  _Atomic size_t writes_posted;
  _Atomic int direct_state; /* WRITING_NOW, 0, or the error that such a write has met */
  struct idle_watch idle;
  uv_timer_t linger;
  union { /* one at a time */
    uv_connect_t connect;
    uv_shutdown_t shutdown;
  };
  struct address address; /* to connect to */
  struct addrinfo *places, *next_place;
  int last_error; /* of connecting */
  uint64_t linger_ends;
  bool is_stdin, is_file; /* a file cannot be polled */
  bool wants_input, drained, shut, finished;
};

struct writing {
  uv_write_t request;
  tb_blob *bytes; /* NULL for a flush */
};

static void finish(struct pipe *pipe, int error) {
  if (!pipe->finished)
    DEVICE_EMIT(&pipe->device, tb_stream_finished, error);
  pipe->finished = true;
  pipe->direct_fd = 0;
}

static bool pass_on(struct device *device, tb_source *source, const char *bytes, size_t size) {
  ((struct pipe *)device)->idle.bytes += size;
  tb_blob *blob = tb_blob_copy(bytes, size);
  tb_flow flow = source ? tb_source_emit(source, &tb_stream_read_message, &(struct tb_stream_read){blob}) : TB_GONE;
  tb_blob_drop(blob);
  return flow == TB_FLOWING;
}

/* Returns whether to read on. */
static bool take_input(struct pipe *pipe, const char *bytes, ssize_t size) {
  if (size == UV_EOF) {
    pipe->drained = true;
    DEVICE_EMIT(&pipe->device, tb_stream_drained);
  } else if (size < 0) {
    finish(pipe, (int)size);
  }
  return size > 0 ? pass_on(&pipe->device, pipe->device.source, bytes, (size_t)size) : size == 0;
}

/* The kernel tells of a reset only once. If a write has had that, a read sees a plain end. */
static void on_socket_ended(struct device *device, int error) {
  struct pipe *pipe = (struct pipe *)device;
  int state;
  for (unsigned round = 0; (state = pipe->direct_state) == WRITING_NOW;)
    tb__pause(round++);
  take_input(pipe, NULL, state == UV_ECONNRESET ? state : error);
}

static char input_buffer[READ_BYTES]; /* each read is copied out before the next */

static void lend_buffer(uv_handle_t *handle, size_t wish, uv_buf_t *buffer) {
  *buffer = uv_buf_init(input_buffer, sizeof input_buffer);
}

static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *buffer) {
  if (!take_input(stream->data, buffer->base, size))
    uv_read_stop(stream);
}

static void on_shared_input(uv_poll_t *poll, int error, int events) {
  struct pipe *pipe = poll->data;
  if (!take_input(pipe, input_buffer, error ? error : tb__shared_input_read(&pipe->shared, input_buffer, READ_BYTES)))
    uv_poll_stop(poll);
}

static void read_file(struct pipe *pipe) {
  ssize_t size;
  do
    size = TEMP_FAILURE_RETRY(read(STDIN_FILENO, input_buffer, sizeof input_buffer));
  while (take_input(pipe, input_buffer, size > 0 ? size : size ? -errno : UV_EOF));
}

void tb__pipe_read(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  if (pipe->drained || pipe->finished)
    return;
  pipe->wants_input = true;
  int fd = -1;
  if (!pipe->is_stdin)
    uv_fileno((uv_handle_t *)&pipe->stream, &fd);
  int error = pipe->is_file            ? 0
              : !pipe->is_stdin        ? tb__reader_start(&pipe->reader, fd)
              : pipe->shared.poll.data ? uv_poll_start(&pipe->shared.poll, UV_READABLE, on_shared_input)
                                       : uv_read_start(&pipe->stream, lend_buffer, on_read);
  if (pipe->is_file)
    read_file(pipe);
  else if (error && error != UV_EALREADY)
    finish(pipe, error);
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
    DEVICE_EMIT(&pipe->device, tb_stream_flushed);
  pipe->writes_posted -= writing->bytes != NULL;
  tb_blob_drop(writing->bytes);
  tb__device_release(&pipe->device);
}

static void queue_write(struct pipe *pipe, tb_blob *bytes) {
  if (pipe->finished)
    return;
  struct writing *writing = tb__allocate(sizeof *writing);
  uv_buf_t buffer = {(char *)tb_blob_data(bytes), tb_blob_size(bytes)};
  writing->bytes = tb_blob_keep(bytes);
  pipe->idle.bytes += buffer.len;
  tb__device_keep(&pipe->device, writing);
  int error = pipe->is_stdin           ? UV_EBADF
              : pipe->direct_state < 0 ? pipe->direct_state
              : uv_stream_get_write_queue_size(&pipe->stream) > TB_UNSENT_MAX
                  ? UV_ENOBUFS
                  : uv_write(&writing->request, &pipe->stream, &buffer, 1, on_written);
  if (error)
    on_written(&writing->request, error);
}

static size_t write_now(struct device *device, const void *bytes, size_t size) {
  struct pipe *pipe = (struct pipe *)device;
  int fd = pipe->direct_fd - 1;
  long done = 0;
  if (fd >= 0 && !pipe->writes_posted && !pipe->direct_state &&
      MAY_CALL(sendto, fd, (long)bytes, (long)size, MSG_DONTWAIT | MSG_NOSIGNAL)) {
    pipe->direct_state = WRITING_NOW;
    done = send(fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL);
    pipe->direct_state = done < 0 && errno != EAGAIN && errno != EINTR ? -errno : 0;
    pipe->idle.bytes += done = done < 0 ? 0 : done;
  }
  if ((size_t)done < size)
    pipe->writes_posted++;
  return (size_t)done;
}

static void write_later(struct device *device, tb_blob *input) {
  queue_write((struct pipe *)device, input);
}

void tb__pipe_flush(struct device *device, tb_blob *unused) {
  queue_write((struct pipe *)device, NULL);
}

/* The peer is told at once, though the stream may not be closed until later. A closing stream has a limit of its own.
 */
static void look_for_idleness(uv_timer_t *timer) {
  struct pipe *pipe = timer->data;
  int fd = -1;
  if (pipe->finished || pipe->linger_ends) {
    uv_timer_stop(timer);
  } else if (tb__idle_is_over(&pipe->idle, &pipe->stream, pipe->wants_input && !pipe->drained)) {
    finish(pipe, UV_ETIMEDOUT);
    tb__reader_stop(&pipe->reader);
    uv_fileno((uv_handle_t *)&pipe->stream, &fd);
    shutdown(fd, SHUT_RDWR);
  }
}

void tb__pipe_limit_idleness(struct device *device, tb_blob *input) {
  struct pipe *pipe = (struct pipe *)device;
  if (!pipe->is_stdin)
    tb__idle_watch(&pipe->idle, device, *(const int64_t *)tb_blob_data(input), look_for_idleness);
}

/* To close a socket that has input unread resets the connection, and loses what the peer does not have yet. So it stays
 * open until the peer has acknowledged everything. */
static void on_linger(uv_timer_t *timer) {
  struct pipe *pipe = timer->data;
  int fd = -1, unacknowledged = 0, error = 0;
  uv_fileno((uv_handle_t *)&pipe->stream, &fd);
  ioctl(fd, SIOCOUTQ, &unacknowledged);
  getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
  if (pipe->shut && unacknowledged <= 1) /* the end of the stream counts as one */
    finish(pipe, 0);
  else if (error || uv_now(tb__device_loop()) >= pipe->linger_ends)
    finish(pipe, error ? -error : UV_ETIMEDOUT);
}

static void on_shut(uv_shutdown_t *request, int error) {
  struct pipe *pipe = request->data;
  pipe->shut = true;
  if (error)
    finish(pipe, error);
  else if (!pipe->finished)
    on_linger(&pipe->linger);
  tb__device_release(&pipe->device);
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
  pipe->linger_ends = uv_now(tb__device_loop()) + LINGER_MILLISECONDS;
  uv_timer_start(&pipe->linger, on_linger, LINGER_STEP_MILLISECONDS, LINGER_STEP_MILLISECONDS);
}

static void make_socket(struct pipe *pipe) {
  pipe->reader = (struct socket_reader){&pipe->device, pass_on, on_socket_ended};
  uv_tcp_init(tb__device_loop(), &pipe->tcp);
  tb__device_keep(&pipe->device, &pipe->tcp);
}

static void tune_socket(struct pipe *pipe) {
  int fd = -1;
  uv_fileno((uv_handle_t *)&pipe->tcp, &fd);
  uv_tcp_nodelay(&pipe->tcp, true);
  uv_tcp_keepalive(&pipe->tcp, true, KEEPALIVE_SECONDS); /* so that a peer which vanishes is noticed */
  pipe->direct_fd = fd + 1;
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
  if (pipe->places)
    freeaddrinfo(pipe->places);
  pipe->finished = error != 0;
  DEVICE_EMIT(&pipe->device, tb_stream_connected, error);
}

static void on_connected(uv_connect_t *request, int error) {
  struct pipe *pipe = request->data;
  if (!error)
    tune_socket(pipe);
  if (error && pipe->device.source)
    abandon_socket(pipe, error);
  else
    end_connecting(pipe, error);
  tb__device_release(&pipe->device);
}

static void try_next_place(struct pipe *pipe, int error) {
  const struct addrinfo *place = pipe->next_place;
  if (!place || !pipe->device.source) {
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

static void look_up(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  char port[8];
  snprintf(port, sizeof port, "%d", pipe->address.port);
  int error = getaddrinfo(pipe->address.host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &pipe->places);
  pipe->last_error = error == EAI_AGAIN ? UV_EAI_AGAIN : UV_EAI_NONAME; /* if there is no place to try */
  pipe->next_place = pipe->places;
}

static void on_looked_up(struct device *device, tb_blob *unused) {
  try_next_place((struct pipe *)device, ((struct pipe *)device)->last_error);
}

static void start_connecting(struct device *device, tb_blob *input) {
  ((struct pipe *)device)->address = *(const struct address *)tb_blob_data(input);
  tb__device_offload(device, look_up, on_looked_up);
}

/* libuv opens a terminal anew, so that it has flags of its own. */
static int open_terminal(struct pipe *pipe) {
  int error = uv_tty_init(tb__device_loop(), &pipe->tty, STDIN_FILENO, true);
  if (!error)
    tb__device_keep(&pipe->device, &pipe->tty);
  return error;
}

static void start_stdin(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  int error = isatty(STDIN_FILENO) ? open_terminal(pipe) : tb__shared_input_open(&pipe->shared, device);
  pipe->is_stdin = true;
  pipe->is_file = error == UV_EPERM;
  if (error && !pipe->is_file)
    finish(pipe, error);
}

static void stop(struct device *device, tb_blob *unused) {
  struct pipe *pipe = (struct pipe *)device;
  pipe->finished = true;
  tb__reader_stop(&pipe->reader);
  tb__device_close_handle(&pipe->stream);
  tb__device_close_handle(&pipe->linger);
  tb__device_close_handle(&pipe->idle.timer);
  tb__shared_input_close(&pipe->shared);
}

const struct device_kind tb__accepted_pipe = {
    sizeof(struct pipe), .start = start_accepted, .resume = resume, .stop = stop, write_now, write_later};
const struct device_kind tb__connecting_pipe = {
    sizeof(struct pipe), .start = start_connecting, .resume = resume, .stop = stop, write_now, write_later};
const struct device_kind tb__stdin_pipe = {sizeof(struct pipe), .start = start_stdin, .resume = resume, .stop = stop,
                                           write_now,           write_later};
