#include "timetravel/guest/fork_advice.h"

#include "core/base/arch.h"
#include "core/outside/watch.h"
#include "snapshot/program/mappings.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool was_given;
static struct mapping *lifted;
static size_t lifted_count;

long tb__give_advice(const struct kernel_call *call) {
  bool is_on_forks = (int)call->arguments[2] == MADV_DONTFORK || (int)call->arguments[2] == MADV_WIPEONFORK;
  was_given |= is_on_forks;
  return is_on_forks && is_replaying() ? 0 : tb__trusted_syscall(SYS_madvise, call->arguments);
}

static void advise(const struct mapping *mapping, int if_unforked, int if_wiped) {
  if (mapping->unforked)
    TRUSTED(madvise, (long)mapping->start, (long)mapping->size, if_unforked);
  if (mapping->wiped)
    TRUSTED(madvise, (long)mapping->start, (long)mapping->size, if_wiped);
}

void tb__fork_advice_lift(void) {
  struct mappings mappings;
  if (!was_given || !tb__mappings_open(&mappings, getpid(), true))
    return;
  for (struct mapping mapping; tb__mappings_next(&mappings, &mapping);)
    if (!mapping.shared && (mapping.unforked || mapping.wiped)) {
      *APPEND(lifted, lifted_count) = mapping;
      advise(&mapping, MADV_DOFORK, MADV_KEEPONFORK);
    }
  tb__mappings_close(&mappings);
}

void tb__fork_advice_renew(void) {
  while (lifted_count)
    advise(&lifted[--lifted_count], MADV_DONTFORK, MADV_WIPEONFORK);
  free(lifted);
  lifted = NULL;
}
