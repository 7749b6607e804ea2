/* A batch job exits once its last task is done, and expects the others, being shorter, to be done by then. */
#include "races.h"

#define TASKS 3

TB_MESSAGE(task_done, (int, task));

static void on_start(void *state, const void *args) {
  for (int task = 1; task <= TASKS; task++)
    TB_THEN(chore(2 * task - 1), task_done, task);
}

static void on_done(void *state, const void *args) {
  int done = ++*(int *)state;
  if (fixed ? done == TASKS : ((const struct task_done *)args)->task == TASKS)
    tb_exit(done == TASKS ? 0 : 3);
}

const tb_class early_exit = {"batch", sizeof(int), TB_METHODS(TB_ON(tb_start, on_start), TB_ON(task_done, on_done))};
