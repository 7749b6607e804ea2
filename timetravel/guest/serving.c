#include "timetravel/guest/serving.h"

#include "replay/engine/engine.h"
#include "replay/inspect/call_text.h"
#include "replay/protocol/frames.h"
#include "timetravel/guest/free_run.h"
#include "timetravel/guest/replaying.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/visits.h"

#include <sys/syscall.h>
#include <unistd.h>

static struct writer *frames;

static void name_turn(const struct envelope *envelope) {
  tb__wake_name((const struct wake *)envelope->args);
}

static const void *first_code(const struct actor *actor, const struct envelope *envelope) {
  const struct guest_thread *thread = thread_of(actor);
  const struct wake *wake = (const struct wake *)envelope->args;
  if (wake->signal)
    return (const void *)tb__guest_handler(wake->signal);
  bool never_returns =
      thread->call.number == SYS_exit || thread->crossing->interrupted || tb__guest_fatal_signal(thread);
  return never_returns ? NULL : thread->crossing->returns_to;
}

static void write_own_frames(struct guest_thread *thread) {
  (void)thread;
  tb__write_guests_frames(frames, 0);
  tb__return_to_engine();
}

static void write_stack(struct writer *out, const struct actor *actor) {
  struct guest_thread *thread = thread_of(actor);
  tb__write_text(out, thread->call.number < GUEST_START ? tb__call_text(&thread->call, false) : "");
  frames = out;
  tb__visit(thread, write_own_frames);
}

void tb__guest_serve_controller(int socket) {
  static const struct guest_hooks hooks = {tb__guest_signals_reclaim, name_turn,           first_code,  write_stack,
                                           (const void *)tb__go_on,   tb__free_runs_begin, tb__free_run};
  tb__guest_self = NULL;
  tb__visits_begin();
  tb__replay_serve_guest(socket, &hooks);
  _exit(tb__runtime.exit_code);
}
