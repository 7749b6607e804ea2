/* Begins to record a guest, before any code of the program's or of its libraries has run. */
#include "timetravel/guest/descriptors.h"
#include "timetravel/guest/entry.h"
#include "timetravel/guest/interposers.h"
#include "timetravel/guest/launch.h"
#include "timetravel/guest/recording.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/turns.h"
#include "tracer/program/connection.h"
#include "tracer/program/strace.h"

#include <dlfcn.h>
#include <linux/rseq.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define RSEQ_SIGNATURE 0x53053053 /* the C library's */

/* The kernel would keep writing the core's number there. New threads do without if their parent does. */
static void stop_rseq(void) {
  const ptrdiff_t *offset = dlsym(RTLD_DEFAULT, "__rseq_offset");
  struct rseq *area = offset ? (struct rseq *)((char *)thread_pointer_here() + *offset) : NULL;
  if (area && TRUSTED(rseq, (long)area, sizeof *area, RSEQ_FLAG_UNREGISTER, RSEQ_SIGNATURE) == 0)
    area->cpu_id = (uint32_t)RSEQ_CPU_ID_REGISTRATION_FAILED;
}

static void describe_first(struct guest_thread *thread) {
  char name[THREAD_NAME_BYTES] = "";
  thread->is_alive = true;
  thread->occupied = true;
  thread->id = tb__guest.pid = (pid_t)TRUSTED(getpid, 0);
  thread->thread_pointer = thread_pointer_here();
  thread->handler_stack.ss_flags = SS_DISABLE;
  TRUSTED(sigaltstack, (long)&thread->handler_stack); /* as in a replay; the flags show in the frames of traps */
  TRUSTED(prctl, PR_GET_TID_ADDRESS, (long)&thread->cleared_id);
  TRUSTED(get_robust_list, 0, (long)&thread->robust_list, (long)&(size_t){0});
  TRUSTED(rt_sigprocmask, SIG_BLOCK, 0, (long)&thread->mask, sizeof thread->mask);
  TRUSTED(prctl, PR_GET_NAME, (long)name);
  tb__guest_thread_rename(thread, name);
}

static bool connect_to_recorder(void) {
  const char *mode = getenv(MODE_VARIABLE);
  char *rest;
  if (!mode || strncmp(mode, "record:", strlen("record:")) != 0)
    return false;
  int socket = (int)strtol(mode + strlen("record:"), &rest, 10), buffers = (int)strtol(rest + (*rest != 0), NULL, 10);
  unsetenv(MODE_VARIABLE);
  tb__tracing_connect(socket, buffers);
  return tb__tracing.buffers && tb__tracing_try_claim();
}

/* The library is linked so that this runs first of all, even before the C library has been given the environment. */
__attribute__((constructor)) static void start(int count, char **arguments, char **environment) {
  (void)count;
  if (!tb__is_the_guest(arguments, environment))
    return;
  environ = environment;
  if (!connect_to_recorder())
    return;
  struct guest_thread *thread = tb__guest_free_slot();
  if (thread && !tb__guest_trap(thread)) {
    tb__tracing_warn("system calls cannot be trapped here, which a program without tb_run needs. That takes Linux "
                     "5.11, no Valgrind, and no seccomp filter against prctl");
    return tb__tracing_lose(LOSS_UNRECORDABLE);
  }
  stop_rseq();
  tb__strace_note_start();
  if (!thread || !tb__guest_turns_open(thread))
    return tb__tracing_lose(LOSS_NO_MEMORY);
  describe_first(thread);
  tb__descriptors_open();
  tb__guest_interposers_prepare();
  tb__guest_signals_open();
  tb__guest.heap_end = (uintptr_t)TRUSTED(brk, 0);
  tb__guest.serve = tb__guest_serve_start;
  tb__guest_self = thread;
  tb__guest_enter(thread, &(struct crossing){GUEST_START, .returns_to = __builtin_return_address(0)});
}
