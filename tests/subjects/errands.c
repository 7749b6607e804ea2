/* `subject errands KIND`: two runners each count to their goal, say that they are done, and stop; a clerk then writes
 * that down. With "quitter", the first stops without being done. With "ticking", a timer keeps the run going until
 * SIGTERM. With "spinning" and "crashing", the system has a check that does so. */
#include "subject.h"

#include <signal.h>
#include <turnback/io.h>

TB_MESSAGE(run_on);
TB_MESSAGE(finished);

struct runner {
  tb_ref clerk;
  int left;
  bool gives_up, done;
};

static void on_run(struct runner *runner, const struct run_on *message) {
  if (runner->left--) {
    TB_SEND(tb_self(), run_on);
    return;
  }
  runner->done = !runner->gives_up;
  TB_SEND(runner->clerk, finished);
  tb_stop();
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_bool(out, "done", ((const struct runner *)state)->done);
}

TB_HANDLERS(runner_handlers, struct runner, (run_on, on_run));
static const tb_class runner_class = {.name = "runner", TB_HANDLED_BY(runner_handlers), .inspect = inspect};

static void on_start(int *count, const struct tb_start *message) {
  for (int i = 0; i < 2; i++) {
    struct runner runner = {tb_self(), 1 + 20 * i, !i && word_is(0, "quitter")};
    TB_SEND(tb_spawn_named(&runner_class, &runner, "runner%d", i), run_on);
  }
  if (word_is(0, "ticking")) {
    tb_signal_watch(SIGTERM, tb_self());
    tb_every(TB_MILLISECOND, tb_self());
  }
}

static void on_finished(int *count, const struct finished *message) {
  tb_file_append("diary", "finished\n", strlen("finished\n"));
  ++*count;
}

static void on_tick(int *count, const struct tb_tick *tick) {
  if (*count == 2) {
    announce("idle");
    ++*count;
  }
}

static void on_signal(int *count, const struct tb_signal *message) {
  tb_exit(0);
}

TB_HANDLERS(clerk_handlers, int, (tb_start, on_start), (finished, on_finished), (tb_tick, on_tick),
            (tb_signal, on_signal));
static const tb_class clerk_class = {.name = "clerk", TB_HANDLED_BY(clerk_handlers)};

static const char *check_badly(const tb_system *system) {
  while (system->count > 1)
    word_is(0, "crashing") ? abort() : (void)0;
  return NULL;
}

int errands_main(void) {
  if (word_is(0, "spinning") || word_is(0, "crashing"))
    tb_check_system(check_badly);
  return tb_run(&clerk_class, NULL, NULL);
}
