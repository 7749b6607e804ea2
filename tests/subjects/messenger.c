#include "messenger.h"

#include "../support/random.h"
#include "subject.h"

#include <pthread.h>
#include <time.h>
#include <turnback/io.h>

#define PIECES 3

TB_MESSAGE(go, (int, errand));
TB_MESSAGE(reading, (uint64_t, value), (tb_blob *, extra), (bool, last));
TB_MESSAGE(listening);
TB_MESSAGE(connected);
TB_MESSAGE(returned);

struct messenger {
  tb_ref receiver, listener;
  uint64_t seed;
};

static void pass_on(struct messenger *messenger, uint64_t value, const tb_blob *bytes) {
  for (size_t i = 0; i < tb_blob_size(bytes); i++)
    value = scramble(value + ((const uint8_t *)tb_blob_data(bytes))[i]);
  TB_RELAY(messenger->receiver, drip, value);
}

static int64_t read_clock(tb_io *io) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_nsec;
}

static void *take_readings(void *source) {
  for (int i = 1; i <= PIECES; i++) {
    int64_t value = read_clock(NULL);
    tb_blob *extra = value % 2 ? tb_blob_copy(&value, (size_t)value % 9) : NULL;
    usleep(value % 500);
    TB_EMIT(source, reading, value, extra, i == PIECES);
    tb_blob_drop(extra);
  }
  tb_source_close(source);
  return NULL;
}

static int64_t start_thread(tb_io *io) {
  pthread_t thread;
  return pthread_create(&thread, NULL, take_readings, tb_source_open(&(tb_source_options){.window = 100})) ||
         pthread_detach(thread);
}

static void on_go(void *state, const void *args) {
  static const tb_syscall start = {.name = "start_thread", .perform = start_thread},
                          clock = {.name = "read_clock", .perform = read_clock};
  switch (((const struct go *)args)->errand) {
  case ERRAND_TICKS:
    return (void)tb_every(TB_MILLISECOND, tb_self());
  case ERRAND_TCP:
    return TB_THEN(tb_tcp_listen("127.0.0.1", 0, tb_self()), listening);
  case ERRAND_THREAD:
    return (void)tb_call(&start, NULL);
  default:
    return TB_THEN(tb_call_async(&clock, NULL), returned);
  }
}

static void on_tick(void *state, const void *args) {
  const struct tb_tick *tick = args;
  pass_on(state, (uint64_t)rand(), NULL);
  if (tick->count < PIECES)
    return;
  tb_close(tick->timer);
  tb_stop();
}

static void on_reading(void *state, const void *args) {
  const struct reading *reading = args;
  pass_on(state, reading->value, reading->extra);
  if (reading->last)
    tb_stop();
}

static void on_returned(void *state, const void *args) {
  pass_on(state, (uint64_t)TB_RESULT(tb_returned)->value, NULL);
  tb_stop();
}

static void on_listening(void *state, const void *args) {
  ((struct messenger *)state)->listener = TB_RESULT(tb_listening)->listener;
  TB_THEN(tb_tcp_connect("127.0.0.1", TB_RESULT(tb_listening)->port), connected);
}

static void on_connected(void *state, const void *args) {
  struct messenger *messenger = state;
  tb_ref stream = TB_RESULT(tb_target)->ref;
  for (int i = 0; i < PIECES; i++)
    tb_write(stream, &(uint64_t){draw(&messenger->seed)}, sizeof(uint64_t));
  tb_close(stream);
}

static void on_accepted(void *state, const void *args) {
  tb_close(((struct messenger *)state)->listener);
  tb_read(((const struct tb_accepted *)args)->stream, tb_self());
}

static void on_data(void *state, const void *args) {
  pass_on(state, 0, ((const struct tb_data *)args)->bytes);
}

static void on_ended(void *state, const void *args) {
  tb_stop();
}

static const tb_class messenger_class = {
    .name = "messenger",
    .state_size = sizeof(struct messenger),
    .methods = TB_METHODS(TB_ON(go, on_go), TB_ON(tb_tick, on_tick), TB_ON(reading, on_reading),
                          TB_ON(returned, on_returned), TB_ON(listening, on_listening), TB_ON(connected, on_connected),
                          TB_ON(tb_accepted, on_accepted), TB_ON(tb_data, on_data), TB_ON(tb_ended, on_ended)),
};

void spawn_messenger(enum errand errand, tb_ref receiver, uint64_t seed) {
  TB_SEND(tb_spawn(&messenger_class, &(struct messenger){.receiver = receiver, .seed = seed}), go, errand);
}
