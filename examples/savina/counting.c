/* A producer sends all its messages in one turn, and then asks the counter for the total. */
#include "savina.h"

TB_MESSAGE(increment);
TB_MESSAGE(retrieve);
TB_MESSAGE(counted);

static void on_increment(void *state, const void *args) {
  ++*(uint64_t *)state;
}

static void on_retrieve(void *state, const void *args) {
  TB_REPLY(report, *(uint64_t *)state, *(uint64_t *)state);
}

static const tb_class counter_class = {"counter", sizeof(uint64_t),
                                       TB_METHODS(TB_ON(increment, on_increment), TB_ON(retrieve, on_retrieve))};

struct producer {
  tb_ref judge, counter;
  uint64_t count;
};

static void on_begin(void *state, const void *args) {
  const struct producer *producer = state;
  for (uint64_t i = 0; i < producer->count; i++)
    TB_SEND(producer->counter, increment);
  TB_THEN(TB_ASK(producer->counter, retrieve), counted);
}

static void on_counted(void *state, const void *args) {
  tb_send(((struct producer *)state)->judge, &report_message, TB_RESULT(report));
}

static const tb_class producer_class = {"producer", sizeof(struct producer),
                                        TB_METHODS(TB_ON(begin, on_begin), TB_ON(counted, on_counted))};

static uint64_t start(uint64_t size) {
  TB_SEND(tb_spawn(&producer_class, &(struct producer){tb_self(), tb_spawn(&counter_class, NULL), size}), begin);
  return 1;
}

const struct benchmark counting = {"counting", 1000000, start, is_size};
