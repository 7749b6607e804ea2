/* A supervisor closes a store after its own work, while a reader may still have a question for it. */
#include "races.h"

#include <stdio.h>

TB_MESSAGE(look_up);
TB_MESSAGE(entry, (int, value));
TB_MESSAGE(shut);
TB_MESSAGE(report, (tb_ref, store));
TB_MESSAGE(looked_up);

static void on_look_up(void *state, const void *args) {
  TB_REPLY(entry, 42);
}

static void on_shut(void *state, const void *args) {
  tb_stop();
}

static const tb_class store_class = {"store", 0, TB_METHODS(TB_ON(look_up, on_look_up), TB_ON(shut, on_shut))};

static void on_report(void *state, const void *args) {
  TB_THEN(TB_ASK(((const struct report *)args)->store, look_up), looked_up);
}

static void on_looked_up(void *state, const void *args) {
  if (!fixed || !tb_error())
    printf("the answer is %d\n", TB_RESULT(entry)->value);
}

static const tb_class reader_class = {"reader", 0,
                                      TB_METHODS(TB_ON(report, on_report), TB_ON(looked_up, on_looked_up))};

static void on_start(void *store, const void *args) {
  *(tb_ref *)store = tb_spawn(&store_class, NULL);
  TB_SEND(tb_spawn(&reader_class, NULL), report, *(tb_ref *)store);
  TB_THEN(chore(3), shut);
}

static void on_work_done(void *store, const void *args) {
  TB_SEND(*(tb_ref *)store, shut);
}

const tb_class use_after_stop = {"supervisor", sizeof(tb_ref),
                                 TB_METHODS(TB_ON(tb_start, on_start), TB_ON(shut, on_work_done))};
