/* epochs COUNT: that many epochs of a million turns each, over a heap of 100 MiB of which each turn changes a word. */
#include "subject.h"

#define EPOCH_TURNS 1000000
#define HEAP_WORDS (((size_t)100 << 20) / sizeof(uint64_t))
#define CHANGED_WORDS (HEAP_WORDS / 100)

struct churner {
  uint64_t *heap, turns, epochs, seed;
};

TB_MESSAGE(churn);

static uint64_t draw(struct churner *churner) {
  churner->seed = churner->seed * UINT64_C(6364136223846793005) + 1;
  return churner->seed ^ churner->seed >> 32;
}

static void on_churn(void *state, const void *args) {
  struct churner *churner = state;
  churner->heap[draw(churner) % CHANGED_WORDS] = churner->seed;
  if (++churner->turns == EPOCH_TURNS && churner->epochs + 1 == word_number(0))
    return;
  if (churner->turns == EPOCH_TURNS)
    tb_snapshot();
  if (churner->turns >= EPOCH_TURNS && await_snapshots(churner->epochs + 1)) {
    churner->epochs++;
    churner->turns = 0;
  }
  TB_SEND(tb_self(), churn);
}

static void on_start(void *state, const void *args) {
  struct churner *churner = state;
  churner->heap = malloc(HEAP_WORDS * sizeof *churner->heap);
  for (size_t i = 0; i < HEAP_WORDS; i++)
    churner->heap[i] = draw(churner);
  TB_SEND(tb_self(), churn);
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_uint(out, "seed", ((const struct churner *)state)->seed);
}

static const tb_class churner_class = {.name = "churner",
                                       .state_size = sizeof(struct churner),
                                       .methods = TB_METHODS(TB_ON(tb_start, on_start), TB_ON(churn, on_churn)),
                                       .inspect = inspect};

int epochs_main(void) {
  return tb_run(&churner_class, NULL, NULL);
}
