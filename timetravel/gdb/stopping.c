#include "timetravel/gdb/stopping.h"

#include "core/base/base.h"

#include <errno.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

/* Whether its latest instruction has raised a signal that it has yet to stop for. The kernel unblocks such a one. */
static bool has_unreported_trap(pid_t pid) {
  siginfo_t waiting[8] = {0};
  long count = ptrace(PTRACE_PEEKSIGINFO, pid, &(struct __ptrace_peeksiginfo_args){.nr = COUNT(waiting)}, waiting);
  for (long i = 0; i < count; i++)
    if ((waiting[i].si_signo == SIGTRAP || waiting[i].si_signo == SIGSEGV) && waiting[i].si_code > 0)
      return true;
  return false;
}

/* A trap that came later, among other traps, would be taken for one of those. */
int stop_now(pid_t pid) {
  int wait_status = 0;
  ptrace(PTRACE_INTERRUPT, pid, NULL, NULL);
  TEMP_FAILURE_RETRY(waitpid(pid, &wait_status, __WALL));
  while (wait_status >> 16 && has_unreported_trap(pid) && ptrace(PTRACE_CONT, pid, NULL, NULL) == 0)
    TEMP_FAILURE_RETRY(waitpid(pid, &wait_status, __WALL));
  return wait_status;
}

int stop_between_signals(pid_t pid) {
  int wait_status = stop_now(pid);
  while (WIFSTOPPED(wait_status) && !(wait_status >> 16)) {
    ptrace(PTRACE_INTERRUPT, pid, NULL, NULL);
    if (ptrace(PTRACE_CONT, pid, NULL, (long)WSTOPSIG(wait_status)) != 0)
      break;
    TEMP_FAILURE_RETRY(waitpid(pid, &wait_status, __WALL));
  }
  return wait_status;
}
