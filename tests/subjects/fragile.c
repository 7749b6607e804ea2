/* `subject fragile KIND [PORT]`: a program that does well as long as nothing goes wrong, and aborts at one kind of
 * fault.
 */
#include "subject.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <turnback/supervisor.h>

#define ROUNDS 8
#define GREETING "hello\n"

TB_MESSAGE(round);
TB_MESSAGE(connected);
TB_MESSAGE(rang, (int, number));
TB_MESSAGE(bump);
TB_MESSAGE(bumped);
TB_MESSAGE(total, (int, count));

struct fragile {
  int rounds, fd, rung, tries;
  int64_t last_time;
  tb_ref supervisor;
};

static void insist(bool holds) {
  if (!holds)
    abort();
}

static void on_counter_start(int *count, const struct tb_start *message) {}

static void on_bump(int *count, const struct bump *message) {
  TB_REPLY(total, ++*count);
}

TB_HANDLERS(counter_handlers, int, (tb_start, on_counter_start), (bump, on_bump));
static const tb_class counter_class = {.name = "counter", TB_HANDLED_BY(counter_handlers)};

static void use_disk(const struct fragile *self) {
  char bytes[sizeof GREETING];
  ssize_t written = pwrite(self->fd, GREETING, sizeof bytes, 0);
  insist(!word_is(0, "full") || written >= 0 || errno != ENOSPC);
  insist(!word_is(0, "short-write") || written < 0 || written == sizeof bytes);
  ssize_t got = written == sizeof bytes ? pread(self->fd, bytes, sizeof bytes, 0) : 0;
  insist(!word_is(0, "bad-read") || got >= 0);
  insist(fsync(self->fd) == 0 || !word_is(0, "bad-sync"));
  insist(tb_file_write("whole", GREETING, sizeof bytes) || !word_is(0, "wrapped"));
}

static void use_socket(void) {
  struct sockaddr_in address = {AF_INET, htons((uint16_t)word_number(1)), {htonl(INADDR_LOOPBACK)}};
  char bytes[64];
  size_t size = 0;
  int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  bool is_connected = connect(fd, (struct sockaddr *)&address, sizeof address) == 0;
  insist(is_connected || !word_is(0, "socket-refused"));
  for (ssize_t got;
       is_connected && size < strlen(GREETING) && (got = recv(fd, bytes + size, sizeof bytes - size, 0)) > 0;
       size += (size_t)got)
    insist(got == strlen(GREETING) || !word_is(0, "socket-split"));
  insist(memcmp(bytes, GREETING, size) == 0);
  close(fd);
}

static void on_round(struct fragile *self, const struct round *message) {
  int64_t now = tb_now();
  insist(now >= self->last_time || !word_is(0, "clock"));
  self->last_time = now;
  insist(!tb_fault("the cache is cold") || !word_is(0, "custom"));
  use_disk(self);
  if (++self->rounds < ROUNDS)
    TB_SEND(tb_self(), round);
}

static void on_rang(struct fragile *self, const struct rang *message) {
  insist(message->number == ++self->rung);
}

static void on_bumped(struct fragile *self, const struct bumped *message) {
  insist(tb_error() || TB_RESULT(total)->count == ++self->rounds);
  if (self->rounds < ROUNDS)
    TB_THEN(TB_PIPE_ASK(tb_supervised(self->supervisor, 0), bump), bumped);
}

static void connect_stream(void) {
  TB_THEN(tb_tcp_connect("127.0.0.1", (int)word_number(1)), connected);
}

static void on_connected(struct fragile *self, const struct connected *message) {
  insist(!tb_error() || !word_is(0, "stream-refused"));
  if (!tb_error())
    tb_read(TB_RESULT(tb_target)->ref, tb_self());
  else if (++self->tries < 3)
    connect_stream();
}

static void on_data(struct fragile *self, const struct tb_data *data) {
  insist(tb_blob_size(data->bytes) == strlen(GREETING) || !word_is(0, "stream-split"));
  insist(!self->tries || !word_is(0, "stream-retry"));
}

static void on_ended(struct fragile *self, const struct tb_ended *ended) {
  insist(ended->error != ECONNRESET || !word_is(0, "stream-reset"));
}

static void on_start(struct fragile *self, const struct tb_start *message) {
  if (strncmp(word(0), "stream-", strlen("stream-")) == 0) {
    connect_stream();
  } else if (strncmp(word(0), "socket-", strlen("socket-")) == 0) {
    use_socket();
  } else if (word_is(0, "late")) {
    TB_THEN(tb_after(TB_MILLISECOND, NULL), rang, 1);
    TB_THEN(tb_after(300 * TB_MILLISECOND, NULL), rang, 2);
  } else if (word_is(0, "actor")) {
    self->supervisor = tb_supervise(&(tb_child){&counter_class}, 1, &(tb_restarts){.most = 1000});
    TB_THEN(TB_PIPE_ASK(tb_supervised(self->supervisor, 0), bump), bumped);
  } else {
    insist((self->fd = open("data", O_RDWR | O_CREAT | O_CLOEXEC, 0600)) >= 0 || errno == ENOSPC);
    if (self->fd >= 0)
      TB_SEND(tb_self(), round);
  }
}

TB_HANDLERS(fragile_handlers, struct fragile, (tb_start, on_start), (round, on_round), (rang, on_rang),
            (bumped, on_bumped), (connected, on_connected), (tb_data, on_data), (tb_ended, on_ended));
static const tb_class fragile_class = {.name = "fragile", TB_HANDLED_BY(fragile_handlers)};

int fragile_main(void) {
  return tb_run(&fragile_class, NULL, NULL);
}
