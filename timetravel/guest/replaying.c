#include "timetravel/guest/replaying.h"

#include "core/outside/address_area.h"
#include "replay/calls/details.h"
#include "replay/calls/events.h"
#include "replay/calls/memory.h"
#include "replay/check/digests.h"
#include "replay/inspect/call_text.h"
#include "replay/protocol/answers.h"
#include "replay/protocol/frames.h"
#include "replay/run/serial.h"
#include "replay/state/divergence.h"
#include "timetravel/guest/effects.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/visits.h"
#include "tracer/format/files.h"

#include <sys/syscall.h>
#include <unistd.h>

struct replay_overrides tb__replay_overrides;

/* ---- Answers ---- */

static const char *call_in_words(const struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  return call->number == GUEST_FAULT   ? "a fault"
         : call->number >= GUEST_START ? "a lock, or the start or the naming of a thread"
                                       : tb__call_text(call, false);
}

static _Noreturn void diverge(struct replay_thread *turn, const struct guest_thread *thread) {
  tb__diverge_in_turn(turn, &(struct entry){turn->has_detail ? ENTRY_DETAIL : ENTRY_SENT}, "it came to %s",
                      call_in_words(thread));
}

static bool move_heap_end(uintptr_t wanted) {
  uintptr_t from = (tb__guest.heap_end + PAGE_BYTES - 1) & -PAGE_BYTES, to = (wanted + PAGE_BYTES - 1) & -PAGE_BYTES;
  if (to < from)
    TRUSTED(munmap, (long)to, (long)(from - to));
  return to <= from || tb__area_map(to_pointer(from), to - from);
}

static void fill_bytes(void *detail, void *bytes, size_t size) {
  tb__read_bytes(detail, bytes, size);
}

static void show_bytes(void *fd, void *bytes, size_t size) {
  tb__write_all(*(const int *)fd, bytes, size);
}

struct reader tb__guest_answer(struct serial *serial, struct guest_thread *thread, struct reader detail) {
  struct kernel_call *call = &thread->call;
  tb__kernel_call_apply(&detail, call);
  struct reader rest = detail;
  if (call->number == SYS_mmap || call->number == SYS_mremap)
    tb__replay_mapping(serial, call, detail);
  else if (!has_failed(call->result))
    tb__guest_make_in_process(thread);
  tb__guest_each_lent(thread, fill_bytes, &detail);
  return rest;
}

bool tb__guest_imitate(const struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  if (call->number == SYS_sigaltstack)
    TRUSTED(sigaltstack, call->arguments[0]);
  if (tb__kernel_call_prints(call))
    tb__each_sent(call, show_bytes, &(int){(int)call->arguments[0]});
  return call->number != SYS_brk || move_heap_end((uintptr_t)call->result);
}

static void answer(struct replay_thread *turn, struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  enum detail_kind kind;
  struct reader detail;
  if (!tb__detail_peek(turn, &kind, &detail) || kind != DETAIL_KERNEL_CALL || !tb__kernel_call_fits(detail, call))
    diverge(turn, thread);
  long recorded = tb__call_head_read(&(struct reader){detail.at, detail.end}).result;
  tb__digests_compare_sent(turn, call, detail);
  struct reader rest = tb__guest_answer(turn->serial, thread, detail);
  if (call->result != recorded || !tb__guest_imitate(thread))
    tb__diverge_thread(turn, "%s cannot be given its recorded result here", call_in_words(thread));
  if (UNLIKELY(tb__replay_overrides.answered))
    tb__replay_overrides.answered(thread, detail, rest);
  detail_drop(turn);
  if (UNLIKELY(turn->logged) && call->number < GUEST_START)
    tb__call_text_kernel(turn, call);
  tb__guest_follow_call(thread);
}

static void deliver(struct replay_thread *turn, struct guest_thread *thread) {
  enum detail_kind kind;
  struct reader detail;
  siginfo_t info;
  if (!tb__detail_peek(turn, &kind, &detail) || kind != DETAIL_SIGNAL ||
      !tb__read_bytes(&(struct reader){detail.at, detail.end}, &info, sizeof info))
    diverge(turn, thread);
  if (tb__replay_overrides.signalled)
    tb__replay_overrides.signalled(thread, detail);
  detail_drop(turn);
  tb__guest_deliver(thread, &info);
}

/* ---- The end of an unfinished turn. These run above the thread's frames, so that a backtrace has them. ---- */

/* A free run ends in the handler of a fault, if that needs more than the run can give. */
static int fatal_signal(const struct guest_thread *thread) {
  int number = tb__guest_fatal_signal(thread);
  return number || !is_fatal(serial_blame(this_thread()->serial)) ? number : thread->fault.signal;
}

static void tell_of_crash(struct guest_thread *thread) {
  struct writer *out = tb__answer_begin(CONTROL_CRASHED);
  tb__write_number(out, (unsigned)fatal_signal(thread));
  tb__write_guests_frames(out, thread->fault.code);
  tb__answer_send();
  _exit(0);
}

static void end_unfinished(struct guest_thread *thread) {
  struct serial *serial = this_thread()->serial;
  int number = fatal_signal(thread);
  if (!number)
    serial->halt(STATUS_OK);
  if (serial->tells_of_crash)
    tell_of_crash(thread);
  tb__guest_signal_default(number);
  TRUSTED(rt_sigprocmask, SIG_UNBLOCK, (long)&(uint64_t){SIGNAL_BIT(number)}, 0, sizeof(uint64_t));
  TRUSTED(tgkill, TRUSTED(getpid, 0), TRUSTED(gettid, 0), number);
}

/* ---- Turns ---- */

static bool has_call(struct replay_thread *turn) {
  enum detail_kind kind;
  return tb__detail_peek(turn, &kind, &(struct reader){0}) && kind == DETAIL_KERNEL_CALL;
}

static void replay_turn(struct guest_thread *thread, const struct wake *wake) {
  struct replay_thread *turn = this_thread();
  if (wake->call != (uint16_t)thread->call.number)
    diverge(turn, thread);
  if (turn->recorded.unfinished && !tb__detail_peek(turn, &(enum detail_kind){0}, &(struct reader){0}))
    tb__visit(thread, end_unfinished);
  if (wake->is_made)
    answer(turn, thread);
  else
    thread->crossing->outcome = CROSSING_PUT_OFF;
  if (wake->signal)
    deliver(turn, thread);
  while (thread->is_alive) {
    tb__visit(thread, tb__go_on);
    if (!has_call(turn))
      break;
    answer(turn, thread);
  }
  if (turn->recorded.unfinished)
    tb__visit(thread, end_unfinished);
  if (UNLIKELY(turn->serial->tells_of_crash) && thread->fault.crossing)
    tb__visit(thread, tell_of_crash);
}

static void on_wake(void *state, const void *args) {
  struct guest_thread *thread = *(struct guest_thread **)state;
  const struct wake *wake = args;
  tb__settle(thread);
  tb__guest.stops_at_locks = wake->stops_at_locks;
  (tb__replay_overrides.take_turn ? tb__replay_overrides.take_turn : replay_turn)(thread, wake);
  tb__guest.stops_at_locks = false;
  if (thread->call.number == SYS_exit_group) {
    tb__runtime.exiting = true;
    tb__runtime.exit_code = (int)thread->call.arguments[0];
  }
}

const tb_class tb__guest_class = {"thread", sizeof(struct guest_thread *),
                                  (const tb_method[]){{&tb__wake_message, on_wake}, {0}}, .built_in_ = true};
