#include "replay/calls/watcher.h"

#include "core/memory/shared_mappings.h"
#include "core/outside/leak_check.h"
#include "core/outside/simulation.h"
#include "replay/calls/details.h"
#include "replay/calls/events.h"
#include "replay/calls/memory.h"
#include "replay/calls/program_threads.h"
#include "replay/calls/steps.h"
#include "replay/check/digests.h"
#include "replay/files/copying.h"
#include "replay/files/learn.h"
#include "replay/inspect/call_text.h"
#include "replay/seal/seal.h"
#include "tracer/format/identity.h"

#include <errno.h>

static long unwatched_call(struct kernel_call *call) {
  return call->number == SYS_futex ? tb__replay_futex(call, false) : tb__seal_make(call);
}

bool tb__make_unrecorded_call(struct kernel_call *call) {
  if (!(call->spec.traits & CALL_LOCAL) && !tb__kernel_call_prints(call))
    return false;
  if (call->number == SYS_exit_group && !tb__watch.state) {
    call->arguments[0] = tb__leak_check_exit_code(call->arguments[0]);
    tb__main_thread_end();
  }
  if (call->number == SYS_munmap && UNLIKELY(tb__files_are_kept))
    tb__files_before_unmapping(to_pointer(call->arguments[0]), (size_t)call->arguments[1]);
  if (call->number == SYS_munmap)
    tb__shared_mappings_remove(to_pointer(call->arguments[0]), (size_t)call->arguments[1]);
  call->result = call->number == SYS_futex ? tb__replay_futex(call, true) : tb__kernel_call_make(call);
  return true;
}

void tb__answer_kernel_call(struct serial *serial, struct kernel_call *call, struct reader detail) {
  struct reader head = detail;
  tb__kernel_call_apply(&detail, call);
  if (UNLIKELY(tb__files_are_kept) && (tb__call_head_read(&head).flags & CALL_IS_ON_FILE || call->number == SYS_dup2 ||
                                       call->number == SYS_dup3 || tb__call_copies(call)))
    tb__files_learn(call, detail);
  if (call->number == SYS_mmap || call->number == SYS_mremap)
    tb__replay_mapping(serial, call, detail);
}

static bool fits_kernel_call(struct reader detail, const void *call) {
  return tb__kernel_call_fits(detail, call);
}

/* A call that is wanted, and how it may be told from the others. */
struct wanted {
  enum detail_kind kind;
  bool (*fits)(struct reader detail, const void *call);
  const void *call;
  unsigned flags;
};

/* The loader looks for a library in folders that depend on where the program is. */
static bool may_pass_over(struct call_head head, struct wanted wanted) {
  return (head.flags & CALL_IS_OPTIONAL && !(wanted.flags & CALL_IS_OPTIONAL)) ||
         (head.flags & wanted.flags & CALL_IS_LOADERS && has_failed(head.result));
}

static bool find_answer(struct replay_thread *thread, struct wanted wanted, struct reader *detail) {
  enum detail_kind kind;
  for (; tb__detail_peek_call(thread, &kind, detail) && kind <= DETAIL_LIBRARY_CALL; detail_drop(thread)) {
    struct reader head = *detail;
    if (kind == wanted.kind && wanted.fits(*detail, wanted.call))
      return true;
    if (!may_pass_over(tb__call_head_read(&head), wanted))
      break;
  }
  return !thread->worker && !(wanted.flags & CALL_IS_LOADERS) &&
         tb__main_thread_seek(wanted.kind, wanted.fits, wanted.call) && tb__detail_peek(thread, &kind, detail);
}

static bool is_loaders_turn(struct replay_thread *thread) {
  enum detail_kind kind;
  struct reader detail;
  return tb__detail_peek(thread, &kind, &detail) && kind == DETAIL_KERNEL_CALL &&
         tb__call_head_read(&detail).flags & CALL_IS_LOADERS;
}

static void do_without_answer(struct replay_thread *thread, struct kernel_call *call, unsigned flags) {
  bool looks_for_file = call->number == SYS_openat || (call->number == SYS_newfstatat && (int)call->arguments[0] < 0);
  if (flags & CALL_IS_LOADERS && looks_for_file && is_loaders_turn(thread)) {
    call->result = -ENOENT;
    return;
  }
  thread->serial->addresses_moved |= !(flags & CALL_IS_OPTIONAL);
  if (!thread->worker) {
    call->result = tb__seal_make_for_main(call);
  } else if (flags & CALL_IS_OPTIONAL) {
    tb__kernel_call_make(call);
  } else if (!tb__seal_make_in_turn(call)) {
    thread->serial->wants_frames = true;
    if (thread->serial->merge.segment.format == 1)
      tb__seal_report_call(call);
    tb__unexpected_call(thread, tb__call_text(call, false));
  }
}

static long kernel_call(struct kernel_call *call) {
  struct replay_thread *thread = this_thread();
  if (tb__make_unrecorded_call(call)) {
    if (thread->logged && tb__kernel_call_prints(call))
      tb__call_text_kernel(thread, call);
    return call->result;
  }
  unsigned flags = tb__kernel_call_flags(call);
  struct reader detail;
  tb__event_call_begins(thread);
  if (find_answer(thread, (struct wanted){DETAIL_KERNEL_CALL, fits_kernel_call, call, flags}, &detail)) {
    tb__digests_compare_sent(thread, call, detail);
    tb__answer_kernel_call(thread->serial, call, detail);
    detail_drop(thread);
  } else {
    do_without_answer(thread, call, flags);
  }
  if (UNLIKELY(thread->logged))
    tb__call_text_kernel(thread, call);
  tb__event_call_ends(thread);
  return call->result;
}

static bool fits_library_call(struct reader detail, const void *hash) {
  return tb__call_head_read(&detail).hash == *(const uint16_t *)hash;
}

/* Format 1 did not have these. And main can do without a thread that it joins. */
static int64_t library_call(const tb_syscall *call, tb_io *io) {
  struct replay_thread *thread = this_thread();
  uint16_t hash = tb__call_hash(call, io);
  unsigned flags = is_optional_call(call) ? CALL_IS_OPTIONAL : 0;
  struct reader detail;
  if (!find_answer(thread, (struct wanted){DETAIL_LIBRARY_CALL, fits_library_call, &hash, flags}, &detail)) {
    if (!flags && thread->worker && thread->serial->merge.segment.format != 1)
      tb__unexpected_call(thread, call->name);
    return strcmp(call->name, "pthread_join") == 0 ? 0 : call->perform(io);
  }
  int64_t value = tb__library_call_apply(detail, io);
  detail_drop(thread);
  if (UNLIKELY(thread->logged))
    tb__call_text_library(thread, call, io, value);
  return value;
}

static void output(const void *bytes, size_t size) {
  this_thread()->output_hash = tb__hash_output(this_thread()->output_hash, bytes, size);
}

const struct watcher tb__replay_watcher = {
    kernel_call,        library_call,       tb__replay_take_lock, tb__replay_release_lock, output,
    tb__replay_reclaim, tb__thread_put_off, tb__thread_await,     unwatched_call,          tb__replay_unwatched_lock};
