#include "replay/state/replay_threads.h"

#include "core/libc/libc.h"
#include "core/outside/own_calls.h"
#include "core/run/worker_loop.h"
#include "core/sched/scheduler.h"
#include "replay/state/divergence.h"
#include "replay/state/foresight.h"
#include "replay/state/thread_context.h"

#include <linux/futex.h>
#include <sys/mman.h>

static _Atomic int thread_is_alive[WORKERS_MAX]; /* the kernel clears it, after the thread's last instruction */

/* Its stack and its variables are all that is wanted of it. */
static void leave_thread_behind(struct worker *worker) {
  tb__libc_watch_worker();
  TRUSTED(set_tid_address, (long)&thread_is_alive[worker->index]);
  TRUSTED(exit, 0);
}

static void make_threads(void) {
  static const struct hooks hooks = {.worker_starts = leave_thread_behind};
  sigset_t all, usual;
  sigfillset(&all);
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    thread_is_alive[i] = true;
  pthread_sigmask(SIG_SETMASK, &all, &usual);
  tb__scheduler_start(&hooks, true);
  pthread_sigmask(SIG_SETMASK, &usual, NULL);
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    while (thread_is_alive[i])
      TRUSTED(futex, (long)&thread_is_alive[i], FUTEX_WAIT, true);
}

/* A sanitizer keeps its own account of threads, so there all replay threads have the variables of this one. */
static void make_stacks(void) {
  for (struct worker *worker = tb__runtime.workers; worker < tb__runtime.workers + tb__runtime.worker_count; worker++) {
    size_t size = tb__runtime.stack_size & -(size_t)4096;
    char *stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (stack == MAP_FAILED || mprotect(stack, 4096, PROT_NONE) != 0)
      tb__fatal("out of memory");
    worker->stack = (struct stack_range){stack + 4096, stack + size - 4096};
    worker->thread_pointer = thread_pointer_here();
    worker->float_modes = float_modes_here();
    worker->watch = &tb__watch;
    worker->watched = true;
  }
}

void tb__replay_threads_open(struct serial *serial, bool from_exec) {
  if (from_exec)
    tb__is_sanitized() ? make_stacks() : make_threads();
  serial->threads = tb__allocate(tb__runtime.worker_count * sizeof *serial->threads);
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct replay_thread *thread = &serial->threads[i];
    *thread = (struct replay_thread){serial, &tb__runtime.workers[i]};
    thread->worker->hook_state = thread;
    thread->worker->watch->traps = true;
    thread->coroutine.filler = serial->poisoned ? UINT64_MAX / UINT8_MAX * FILLER_BYTE : 0;
  }
  tb__thread_context_open(serial);
}

void tb__replay_threads_rest(void) {
  tb__thread_context_leave();
}

static inline void end_turn(struct replay_thread *thread) {
  struct serial *serial = thread->serial;
  thread->state = THREAD_IDLE;
  serial->progress++;
  envelope_free(thread->worker, thread->envelope);
  if (thread->recorded.is_foreseen && !thread->recorded.unfinished)
    tb__foresight_turn_ended(thread);
  if (UNLIKELY(serial->turn_ended))
    serial->turn_ended(thread);
  if (UNLIKELY(thread->detached))
    serial_must(serial, tb__merge_attach(&serial->merge, thread->detached));
  thread->detached = NULL;
}

void tb__replay_thread_begin(struct replay_thread *thread) {
  thread->state = THREAD_RUNNING;
  thread->stamp = (int64_t)thread->recorded.stamp;
  thread->out_of_order = false;
  thread->worker->stamp = REPLAYED_STAMP | thread->turn;
  if (!thread->actor->unchecked)
    thread->actor->unchecked = thread->turn;
  if (UNLIKELY(thread->detached))
    tb__merge_read_from(&thread->serial->merge, thread->detached);
  if (LIKELY(run_in_context(thread, thread->actor, thread->envelope)))
    end_turn(thread);
  else
    tb__keep_handler_frames(thread);
}

void tb__replay_thread_run_free(struct serial *serial, struct actor *actor, struct envelope *envelope) {
  struct replay_thread *thread = serial->threads;
  thread->actor = actor;
  run_in_context(thread, actor, envelope);
}

void tb__replay_thread_resume(struct replay_thread *thread) {
  thread->serial->suspended--;
  thread->state = THREAD_RUNNING;
  tb__merge_read_from(&thread->serial->merge, thread->detached);
  tb__serial_show_actor(thread->serial, thread->actor);
  if (tb__resume_context(thread))
    end_turn(thread);
  else
    tb__keep_handler_frames(thread);
}

static void suspend(struct replay_thread *thread, enum thread_state state) {
  if (!thread->detached)
    thread->detached = tb__merge_detach(&thread->serial->merge);
  thread->state = state;
  thread->serial->suspended++;
  tb__suspend_context(thread);
}

bool tb__wait_is_over(const struct serial *serial, struct wait wait) {
  const struct replay_thread *other = wait.thread;
  if (!other)
    return serial->progress > wait.place;
  if (other->stamp != wait.stamp)
    return other->stamp > wait.stamp;
  return other->state == THREAD_IDLE || other->state == THREAD_STUCK || wait.stamp <= 0 ||
         (wait.place != PLACE_END && other->counted_turn == other->turn &&
          other->counts[wait.place % 4 % EVENT_KINDS] >= wait.place / 4);
}

void tb__replay_thread_wait(struct replay_thread *thread, struct wait wait) {
  if (thread->out_of_order || tb__wait_is_over(thread->serial, wait))
    return;
  thread->wait = wait;
  suspend(thread, THREAD_WAITING);
}

bool tb__replay_thread_is_awaited(const struct replay_thread *thread) {
  EACH_REPLAY_THREAD(thread->serial, other) {
    if (other->state == THREAD_WAITING && other->wait.thread == thread &&
        !tb__wait_is_over(thread->serial, other->wait))
      return true;
  }
  return false;
}

void tb__replay_thread_pause(struct replay_thread *thread) {
  if (!tb__replay_thread_is_awaited(thread))
    suspend(thread, THREAD_HELD);
}

void tb__replay_thread_stick(struct replay_thread *thread) {
  suspend(thread, THREAD_STUCK);
}

bool tb__replay_threads_resume_ready(struct serial *serial) {
  bool any = false;
  EACH_REPLAY_THREAD(serial, thread) {
    if (thread->state == THREAD_WAITING ? tb__wait_is_over(serial, thread->wait)
                                        : thread->state == THREAD_HELD && tb__replay_thread_is_awaited(thread)) {
      tb__replay_thread_resume(thread);
      any = true;
    }
  }
  return any;
}

bool tb__replay_threads_force(struct serial *serial) {
  EACH_REPLAY_THREAD(serial, thread) {
    if (thread->state != THREAD_WAITING || thread->held_back)
      continue;
    thread->out_of_order = serial->addresses_moved = true;
    tb__replay_thread_resume(thread);
    return true;
  }
  return false;
}
