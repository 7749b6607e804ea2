#include "tracer/program/watcher.h"

#include "core/libc/libc.h"
#include "core/memory/shared_mappings.h"
#include "core/outside/own_calls.h"
#include "core/outside/traps.h"
#include "tracer/format/identity.h"
#include "tracer/program/claim.h"
#include "tracer/program/file_use.h"
#include "tracer/program/main_log.h"
#include "tracer/program/mappings.h"
#include "tracer/program/order.h"
#include "tracer/program/strace.h"
#include "tracer/program/tracing.h"

#include <errno.h>
#include <linux/futex.h>

static void warn_of_unknown(const struct kernel_call *call) {
  static const char remedy[] = "of which only the result is recorded. If it fills memory, make it inside tb_call";
  if (call->spec.name)
    tb__tracing_warn("the program makes the %s request %#x, %s", call->spec.name, (unsigned)call->arguments[1], remedy);
  else
    tb__tracing_warn("the program makes system call number %ld, %s", call->number, remedy);
}

static void add_printed(void *context, void *bytes, size_t size) {
  (void)context;
  tb__main_log_add(bytes, size);
}

/* A replay from the snapshot before turn 1 still shows what main wrote. */
static long print(struct kernel_call *call) {
  tb__kernel_call_make(call);
  if (!this_worker_log() && tb__main_log_is_before_run() && call->result > 0) {
    tb__main_log_add(&(uint8_t){(uint8_t)call->arguments[0]}, 1);
    tb__each_sent(call, add_printed, NULL);
    tb__main_log_end(DETAIL_PRINTED);
  }
  return call->result;
}

static long make_locally(struct kernel_call *call) {
  int operation = (int)call->arguments[1] & FUTEX_CMD_MASK;
  if (call->number == SYS_futex && operation != FUTEX_WAKE && this_worker_log())
    tb__order_let_others_run(this_worker_log());
  if (call->number == SYS_munmap)
    tb__shared_mappings_remove(to_pointer(call->arguments[0]), (size_t)call->arguments[1]);
  if (call->number == SYS_exit_group)
    tb__tracing_exits((int)call->arguments[0], !this_worker_log());
  return tb__kernel_call_make(call);
}

static void add_call(struct worker_log *log, const struct kernel_call *call, bool closes_file) {
  struct opened_file opened = {0};
  uint8_t bytes[FILE_FACTS_BYTES_MAX + 1];
  bool is_on_file = tb__file_use_after(call, &opened) || closes_file;
  tb__kernel_call_encode(call, is_on_file ? CALL_IS_ON_FILE : 0, tb__detail_add, log);
  if (is_on_file && opened.facts.mode)
    tb__detail_add(log, bytes, (size_t)(put_varint(tb__file_facts_put(bytes, &opened.facts), opened.is_new) - bytes));
  if (call->number == SYS_mmap || call->number == SYS_mremap)
    tb__mapping_record(log, call);
  tb__detail_end(log, DETAIL_KERNEL_CALL);
}

static long kernel_call(struct kernel_call *call) {
  struct worker_log *log = this_worker_log();
  if (call->spec.traits & CALL_LOCAL)
    return make_locally(call);
  if (tb__kernel_call_prints(call))
    return print(call);
  bool forks = tb__kernel_call_forks(call);
  if (log)
    tb__order_call_begins(log, call->spec.traits & CALL_WAITS);
  bool closes_file = tb__file_use_before(call);
  if (!tb__tracing_spare_descriptors(call))
    tb__kernel_call_make(call);
  if (forks && call->result >= 0 && !tb__tracing_forked(call->result == 0, !log && tb__main_log_is_before_run()))
    return call->result;
  if (call->spec.traits & CALL_UNKNOWN && !has_failed(call->result))
    warn_of_unknown(call);
  add_call(log, call, closes_file);
  if (log)
    tb__order_call_ends(log);
  return call->result;
}

static int64_t library_call(const tb_syscall *call, tb_io *io) {
  struct worker_log *log = this_worker_log();
  uint16_t hash = tb__call_hash(call, io);
  if (log && !call->simulate)
    tb__order_let_others_run(log);
  int64_t value = call->perform(io);
  int error = errno;
  tb__library_call_encode(call, io, hash, value, tb__detail_add, log);
  tb__detail_end(log, DETAIL_LIBRARY_CALL);
  errno = error;
  return value;
}

static void output(const void *bytes, size_t size) {
  struct worker_log *log = this_worker_log();
  if (!log)
    return tb__main_log_output(bytes, size);
  log->output_hash = tb__hash_output(log->output_hash, bytes, size);
  want_turn_end(log);
}

static void await_thread(pthread_t thread, void **result) {
  (void)thread, (void)result;
}

static const struct watcher recording = {kernel_call,       library_call, tb__order_take,
                                         tb__order_release, output,       tb__order_reclaim,
                                         pthread_create,    await_thread, .trapped = tb__strace_look};

void tb__recording_watch_main(void) {
  tb__libc_watch_main();
  tb__area(AREA_MALLOC);
  tb__main_log_add(&tb__area_seed, sizeof tb__area_seed);
  tb__main_log_end(DETAIL_SEED);
  tb__watcher = &recording;
  tb__strace_note_start();
  tb__tracing_begin_traps();
}
