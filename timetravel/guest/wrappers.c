#include "timetravel/guest/wrappers.h"

#include "timetravel/guest/hazards.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/turns.h"
#include "tracer/program/connection.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <poll.h>
#include <sys/syscall.h>

#define PRELOAD "LD_PRELOAD="
#define ANSWER_TIMEOUT_MILLISECONDS 5000

/* As the guardian makes it. */
static char **environment_for_next(char *const *given) {
  struct dl_find_object own;
  const char *others = NULL;
  char **entries = NULL;
  size_t count = 0;
  for (; given && *given; given++)
    if (strncmp(*given, PRELOAD, strlen(PRELOAD)) == 0)
      others = *given + strlen(PRELOAD);
    else
      *APPEND(entries, count) = *given;
  _dl_find_object((void *)environment_for_next, &own);
  *APPEND(entries, count) =
      tb__format(PRELOAD "%s%s%s", others ? others : "", others ? ":" : "", own.dlfo_link_map->l_name);
  *APPEND(entries, count) = tb__format(GUEST_VARIABLE "=%d", tb__guest.pid);
  *APPEND(entries, count) = tb__format(MODE_VARIABLE "=record:%d:%d", tb__tracing.socket, tb__tracing.buffers_fd);
  *APPEND(entries, count) = NULL;
  return entries;
}

static bool recorder_starts_anew(void) {
  static struct note answer;
  long ready = tb__tracing_tell(NOTE_EXECS, tb__guest.pid, 0) ? -EINTR : 0;
  while (ready == -EINTR)
    ready = TRUSTED(poll, (long)&(struct pollfd){tb__tracing.socket, POLLIN}, 1, ANSWER_TIMEOUT_MILLISECONDS);
  return ready == 1 && tb__note_receive(tb__tracing.socket, &answer, 0) && answer.pid;
}

/* The buffers are the next program's from the answer on, so this one must not write to them again. */
static void exec(struct guest_thread *thread) {
  static struct buffers nowhere;
  long arguments[6];
  int place = thread->call.number == SYS_execve ? 2 : 3;
  memcpy(arguments, thread->call.arguments, sizeof arguments);
  arguments[place] = (long)environment_for_next(to_pointer(arguments[place]));
  tb__tracing.buffers = &nowhere;
  tb__guest_set_free();
  TRUSTED(fcntl, tb__tracing.socket, F_SETFD, 0);
  TRUSTED(fcntl, tb__tracing.buffers_fd, F_SETFD, 0);
  tb__guest_signals_hand_back(thread);
  tb__guest_use_mask(thread, 0);
  tb__trusted_syscall(thread->call.number, arguments);
  TRUSTED(fcntl, tb__tracing.socket, F_SETFD, FD_CLOEXEC);
  TRUSTED(fcntl, tb__tracing.buffers_fd, F_SETFD, FD_CLOEXEC);
}

void tb__pass_recording_on(struct guest_thread *thread) {
  long number = thread->call.number;
  if (LIKELY(number != SYS_execve && number != SYS_execveat) || tb__guest.has_served || !tb__can_exec(&thread->call))
    return;
  tb__guest_turn_end();
  if (recorder_starts_anew())
    exec(thread);
}
