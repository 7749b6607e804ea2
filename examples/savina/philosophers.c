/* An arbitrator grants both forks or neither, and a philosopher who is refused asks again. */
#include "savina.h"

#define SEATS 20

TB_MESSAGE(hungry, (tb_ref, philosopher), (int, seat));
TB_MESSAGE(sated, (int, seat));
TB_MESSAGE(eat);
TB_MESSAGE(denied);

static void on_hungry(void *state, const void *args) {
  const struct hungry *request = args;
  bool *left = (bool *)state + request->seat, *right = (bool *)state + (request->seat + 1) % SEATS;
  if (*left || *right) {
    TB_SEND(request->philosopher, denied);
    return;
  }
  *left = *right = true;
  TB_SEND(request->philosopher, eat);
}

static void on_sated(void *state, const void *args) {
  bool *forks = state;
  int seat = ((const struct sated *)args)->seat;
  forks[seat] = forks[(seat + 1) % SEATS] = false;
}

static const tb_class arbitrator_class = {"arbitrator", sizeof(bool[SEATS]),
                                          TB_METHODS(TB_ON(hungry, on_hungry), TB_ON(sated, on_sated))};

struct philosopher {
  tb_ref judge, arbitrator;
  int seat;
  uint64_t appetite, meals, refusals;
};

static void on_begin(void *state, const void *args) {
  const struct philosopher *philosopher = state;
  TB_SEND(philosopher->arbitrator, hungry, tb_self(), philosopher->seat);
}

static void on_denied(void *state, const void *args) {
  ((struct philosopher *)state)->refusals++;
  on_begin(state, NULL);
}

static void on_eat(void *state, const void *args) {
  struct philosopher *philosopher = state;
  TB_SEND(philosopher->arbitrator, sated, philosopher->seat);
  if (++philosopher->meals < philosopher->appetite)
    TB_SEND(tb_self(), begin);
  else
    TB_SEND(philosopher->judge, report, philosopher->meals, philosopher->refusals);
}

static const tb_class philosopher_class = {
    "philosopher", sizeof(struct philosopher),
    TB_METHODS(TB_ON(begin, on_begin), TB_ON(denied, on_denied), TB_ON(eat, on_eat))};

static uint64_t start(uint64_t size) {
  tb_ref arbitrator = tb_spawn(&arbitrator_class, NULL);
  for (int seat = 0; seat < SEATS; seat++)
    TB_SEND(tb_spawn(&philosopher_class, &(struct philosopher){tb_self(), arbitrator, seat, size}), begin);
  return SEATS;
}

static bool is_right(uint64_t size, uint64_t total) {
  return total == SEATS * size;
}

const struct benchmark philosophers = {"philosophers", 10000, start, is_right};
