#include "core/actor/syscall.h"

#include "core/actor/loans.h"
#include "core/outside/simulation.h"

#include <errno.h>
#include <sys/random.h>

int64_t tb__perform(struct worker *worker, const tb_syscall *call, tb_io *io) {
  struct actor *actor = worker->actor, *performer = worker->performer;
  size_t room = io->output_size;
  worker->actor = NULL;
  worker->performer = actor ? actor : performer;
  io->blob = NULL;
  errno = 0;
  if (UNLIKELY(tb__simulation) && !call->simulate)
    tb__simulation->leave(call->name);
  int64_t value = (UNLIKELY(tb__simulation) ? call->simulate : call->perform)(io);
  if (UNLIKELY(io->output_size > room))
    tb__fatal("the system call %s gave %zu bytes of output, with room for %zu", call->name, io->output_size, room);
  if (io->blob)
    tb__lend(worker, io->blob, true);
  worker->performer = performer;
  worker->actor = actor;
  return value;
}

static int64_t make_call(const char *function, const tb_syscall *call, tb_io *io) {
  if (tb__worker && tb__worker->performer)
    return tb__perform(tb__worker, call, io);
  struct worker *worker = turn_worker(function);
  UNWATCHED;
  return worker->hooks ? worker->hooks->call(worker, call, io) : tb__perform(worker, call, io);
}

int64_t tb_call(const tb_syscall *call, tb_io *io) {
  if (UNLIKELY(!call || !call->name || !call->perform))
    tb__fatal("a system call needs a name and a `perform`");
  return make_call(__func__, call, io ? io : &(tb_io){0});
}

static int64_t stay_sound(tb_io *io) {
  (void)io;
  return false;
}

/* A live run leaves nothing in the trace, and so its replay finds no answer. A branch has one for each call. */
bool tb_fault(const char *name) {
  static const tb_syscall call = {.name = "tb_fault", .perform = stay_sound, .nature_ = NATURE_FAULT};
  if (LIKELY(!is_replaying()) || !tb__watch.on || !tb__worker || !tb__worker->actor)
    return false;
  name = name ? name : "";
  return tb__library_call(&call, &(tb_io){.input = name, .input_size = strlen(name) + 1});
}

static int64_t read_wall_clock(tb_io *io) {
  (void)io;
  return tb__clock(CLOCK_REALTIME);
}

static int64_t read_monotonic_clock(tb_io *io) {
  (void)io;
  return tb__clock(CLOCK_MONOTONIC);
}

int64_t tb_now(void) {
  static const tb_syscall call = SELF_SIMULATING("tb_now", read_wall_clock, NATURE_CLOCK);
  return make_call(__func__, &call, &(tb_io){0});
}

int64_t tb_monotonic(void) {
  static const tb_syscall call = SELF_SIMULATING("tb_monotonic", read_monotonic_clock, NATURE_CLOCK);
  return make_call(__func__, &call, &(tb_io){0});
}

/* Bytes come from the kernel a few hundred at a time, and each is handed out once. */
static void take_random(unsigned char *bytes, size_t size) {
  static _Thread_local unsigned char stock[256];
  static _Thread_local size_t left;
  if (UNLIKELY(tb__simulation))
    return tb__simulated_random(bytes, size);
  while (size) {
    while (!left) {
      ssize_t got = getrandom(stock, sizeof stock, 0);
      if (got < 0 && errno != EINTR)
        tb__fatal("the kernel gives no random bytes: %m");
      left = got < 0 ? 0 : (size_t)got;
    }
    size_t part = smaller(size, left);
    left -= part;
    memcpy(bytes, stock + left, part);
    bytes += part;
    size -= part;
  }
}

static int64_t read_random(tb_io *io) {
  take_random(io->output, io->output_size);
  return 0;
}

void tb_random(void *bytes, size_t size) {
  static const tb_syscall call = SELF_SIMULATING("tb_random", read_random, NATURE_RANDOM);
  make_call(__func__, &call, &(tb_io){.input = &size, .input_size = sizeof size, .output = bytes, .output_size = size});
}

static int64_t draw_below(tb_io *io) {
  uint64_t bound = *(const uint64_t *)io->input, draw;
  uint64_t uneven = -bound % bound; /* draws below this would favour the small results */
  do
    take_random((unsigned char *)&draw, sizeof draw);
  while (draw < uneven);
  return (int64_t)(draw % bound);
}

uint64_t tb_random_below(uint64_t bound) {
  static const tb_syscall call = SELF_SIMULATING("tb_random_below", draw_below, NATURE_RANDOM);
  if (!bound)
    tb__fatal("tb_random_below needs a bound above 0");
  return (uint64_t)make_call(__func__, &call, &(tb_io){.input = &bound, .input_size = sizeof bound});
}
