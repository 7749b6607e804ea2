/* A client sends a job to a backend, and then has the dispatcher expect the answer. That may be there first. */
#include "races.h"

TB_MESSAGE(expect, (int, job));
TB_MESSAGE(answer, (int, job));
TB_MESSAGE(compute, (int, job), (tb_ref, dispatcher));
TB_MESSAGE(computed, (int, job), (tb_ref, dispatcher));

static void on_expect(void *expected, const void *args) {
  *(int *)expected = ((const struct expect *)args)->job;
}

static void on_answer(void *expected, const void *args) {
  assert(*(int *)expected == ((const struct answer *)args)->job);
}

static const tb_class dispatcher_class = {"dispatcher", sizeof(int),
                                          TB_METHODS(TB_ON(expect, on_expect), TB_ON(answer, on_answer))};

static void on_compute(void *state, const void *args) {
  tb_then(chore(2), &computed_message, args);
}

static void on_computed(void *state, const void *args) {
  const struct computed *done = args;
  TB_SEND(done->dispatcher, answer, done->job);
}

static const tb_class backend_class = {"backend", 0,
                                       TB_METHODS(TB_ON(compute, on_compute), TB_ON(computed, on_computed))};

/* What an actor sends leaves in order, so the fix is to send these two the other way round. */
static void on_start(void *state, const void *args) {
  tb_ref dispatcher = tb_spawn(&dispatcher_class, NULL);
  if (fixed)
    TB_SEND(dispatcher, expect, 7);
  TB_SEND(tb_spawn(&backend_class, NULL), compute, 7, dispatcher);
  if (!fixed)
    TB_SEND(dispatcher, expect, 7);
}

const tb_class early_reply = {"client", 0, TB_METHODS(TB_ON(tb_start, on_start))};
