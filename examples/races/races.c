#include "races.h"

#include <stdio.h>
#include <string.h>

#define USAGE "usage: races NAME [--fixed]\n       races --list\n"

/* A build with this defined is what a mended program would be. */
#ifdef ALWAYS_FIXED
bool fixed = true;
#else
bool fixed;
#endif

TB_MESSAGE(labour, (int, steps));

static const tb_class helper_class;

static void on_labour(void *self, const struct labour *message) {
  int steps = message->steps;
  if (steps > 1)
    tb_forward(chore(steps - 1));
  tb_stop();
}

TB_HANDLERS(helper_handlers, void, (labour, on_labour));
static const tb_class helper_class = {.name = "helper", TB_HANDLED_BY(helper_handlers)};

tb_promise *chore(int steps) {
  return TB_ASK(tb_spawn(&helper_class, NULL), labour, steps);
}

static const struct {
  const char *name;
  const tb_class *first;
} programs[] = {
    {"check-then-act", &check_then_act}, {"early-reply", &early_reply},       {"two-promises", &two_promises},
    {"timeout-reply", &timeout_reply},   {"use-after-stop", &use_after_stop}, {"stale-cache", &stale_cache},
    {"lost-wakeup", &lost_wakeup},       {"late-vote", &late_vote},           {"expired-lease", &expired_lease},
    {"last-copy", &last_copy},           {"lock-order", &lock_order},         {"double-link", &double_link},
    {"early-exit", &early_exit},         {"pool-leak", &pool_leak},           {"idle-entity", &idle_entity},
};

int main(int argc, char **argv) {
  const char *name = NULL;
  bool list = false, wrong = false;
  for (int i = 1; i < argc; i++) {
    if (strcmp(argv[i], "--help") == 0)
      return fputs(USAGE, stdout) < 0;
    if (strcmp(argv[i], "--fixed") == 0) {
      fixed = true;
    } else if (strcmp(argv[i], "--list") == 0) {
      list = true;
    } else {
      wrong |= name != NULL;
      name = argv[i];
    }
  }
  for (size_t i = 0; i < sizeof programs / sizeof *programs && !wrong; i++) {
    if (list)
      puts(programs[i].name);
    else if (name && strcmp(name, programs[i].name) == 0)
      return tb_run(programs[i].first, NULL, &(tb_options){.check = true});
  }
  if (list && !wrong)
    return 0;
  fprintf(stderr, "%s" USAGE, name && !wrong ? "races: there is no program of that name\n" : "");
  return 2;
}
