#include "core/run/system_checks.h"

#include "core/sched/worker.h"

const char *(*tb__system_checks[SYSTEM_CHECKS_MAX + 1])(const tb_system *system);

void tb_check_system(const char *(*check)(const tb_system *system)) {
  if (tb__worker)
    tb__fatal("tb_check_system must be called from main, before tb_run");
  size_t at = 0;
  while (tb__system_checks[at] && tb__system_checks[at] != check)
    at++;
  if (at == SYSTEM_CHECKS_MAX)
    tb__fatal("tb_check_system takes at most %d functions", SYSTEM_CHECKS_MAX);
  tb__system_checks[at] = check;
}
