#include "timetravel/guest/visits.h"

#include "replay/calls/events.h"
#include "replay/seal/fork.h"
#include "timetravel/guest/effects.h"
#include "timetravel/guest/signals.h"

#include <sys/syscall.h>

static struct coroutine engine;
static const struct guest_thread *settled;

void tb__return_to_engine(void) {
  tb__set_thread_pointer(tb__runtime.workers->thread_pointer);
  tb__coroutine_yield(&engine);
}

static void serve(struct guest_thread *thread) {
  tb__guest_crossed(thread);
  tb__return_to_engine();
}

void tb__go_on(struct guest_thread *thread) {
  write_float_modes(thread->float_modes);
  tb__set_thread_pointer(thread->thread_pointer);
  thread->watched = true;
}

void tb__visit(struct guest_thread *thread, serve_function *function) {
  struct float_modes modes = float_modes_here();
  tb__coroutine_start(thread, (void *)function, NULL, (void (*)(void))tb__cross_again, &engine, thread->own_stack);
  write_float_modes(modes);
}

/* A new thread may have the slot of the last. */
void tb__settle(struct guest_thread *thread) {
  if (settled == thread && thread->call.number != GUEST_START)
    return;
  if (!tb__guest_trap(thread))
    this_thread()->serial->halt(FAIL(STATUS_MACHINE, "system calls cannot be trapped here; that needs Linux 5.11"));
  tb__guest_use_mask(thread, 0);
  TRUSTED(sigaltstack, (long)&thread->handler_stack);
  settled = thread;
}

static void unsettle(void) {
  settled = NULL;
}

void tb__visits_begin(void) {
  tb__guest.serve = serve;
  tb__after_replay_fork = unsettle;
}
