#include "replay/world/calls.h"

#include "core/base/numerals.h"
#include "core/memory/shared_mappings.h"
#include "core/outside/address_area.h"
#include "replay/calls/events.h"
#include "replay/calls/memory.h"
#include "replay/calls/watcher.h"
#include "replay/delivery/report.h"
#include "replay/delivery/trace_writer.h"
#include "replay/files/answer.h"
#include "replay/files/learn.h"
#include "replay/seal/seal.h"
#include "replay/world/clock.h"
#include "replay/world/disk_faults.h"
#include "replay/world/faults.h"
#include "replay/world/socket_faults.h"
#include "tracer/format/identity.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>

#define CALLS_PASSED_MAX 256

static struct actor_history *history(void) {
  return tb__in_flight.served->history;
}

static struct call_head head_of(const struct recorded_event *event) {
  struct reader detail = event_data(event);
  return tb__call_head_read(&detail);
}

static bool is_of_kind(const struct recorded_event *event, enum detail_kind kind) {
  return event->entry.detail % DETAIL_KINDS == kind;
}

static bool fits_kernel_call(const struct recorded_event *event, const void *call) {
  return is_of_kind(event, DETAIL_KERNEL_CALL) && tb__kernel_call_fits(event_data(event), call) &&
         tb__kernel_call_sent_the_same(event_data(event), call, &(uint32_t){0});
}

static bool fits_library_call(const struct recorded_event *event, const void *hash) {
  return is_of_kind(event, DETAIL_LIBRARY_CALL) && head_of(event).hash == *(const uint16_t *)hash;
}

/* The actor's next recorded call, if it fits. It looks past at most that many that are on files, since the run may have
 * used those otherwise. */
static const struct recorded_event *find_recorded(bool (*fits)(const struct recorded_event *, const void *),
                                                  const void *call, size_t most) {
  const struct recorded_event *event = history() ? history()->details.first : NULL;
  for (; event && !fits(event, call); event = event->next)
    if (!most-- || !(head_of(event).flags & CALL_IS_ON_FILE))
      return NULL;
  return event;
}

static void write_call(const struct kernel_call *call, unsigned flags, const struct file *opened) {
  uint8_t bytes[FILE_FACTS_BYTES_MAX];
  if (!(tb__plan.flags & TRY_TRACE))
    return;
  tb__kernel_call_encode(call, flags, tb__trace_writer_detail_add, NULL);
  if (opened)
    tb__trace_writer_detail_add(NULL, bytes, (size_t)(tb__file_facts_put(bytes, &opened->facts) - bytes));
  tb__trace_writer_detail_end(DETAIL_KERNEL_CALL);
}

static void write_recorded(const struct recorded_event *event) {
  tb__trace_writer_detail_add(NULL, (void *)event_data(event).at, event->size);
  tb__trace_writer_detail_end(event->entry.detail % DETAIL_KINDS);
}

static bool map_file(struct kernel_call *call) {
  size_t size;
  AUTO_FREE uint8_t *bytes = tb__files_mapped_bytes(call, &size);
  struct writer rest = {0};
  if (!bytes)
    return false;
  if (call->arguments[3] & MAP_SHARED) {
    const char *path = tb__opening_on((int)call->arguments[4])->file->path;
    size_t length = smaller(strlen(path), MAPPING_NAME_BYTES - 1);
    tb__write_number(&rest, length);
    tb__write_bytes(&rest, path, length);
  }
  tb__write_number(&rest, CONTENTS_HERE);
  tb__write_bytes(&rest, bytes, size);
  call->result =
      call->arguments[3] & MAP_FIXED ? call->arguments[0] : (long)tb__area_next_mapping(call->arguments[1], 0);
  tb__replay_mapping(this_thread()->serial, call, (struct reader){rest.data, rest.data + rest.size});
  tb__kernel_call_encode(call, CALL_IS_ON_FILE, tb__trace_writer_detail_add, NULL);
  tb__trace_writer_detail_add(NULL, rest.data, rest.size);
  tb__trace_writer_detail_end(DETAIL_KERNEL_CALL);
  free(rest.data);
  return true;
}

/* A run that keeps near the recording meets the errors of the disk that are in it. */
static bool use_files(struct kernel_call *call) {
  const struct recorded_event *next = find_recorded(fits_kernel_call, call, 0);
  long recorded = next ? head_of(next).result : -1;
  const struct file *opened = NULL;
  tb__files_lack_nothing();
  unsigned flags = next ? head_of(next).flags : CALL_IS_ON_FILE;
  if (!(flags & CALL_IS_ON_FILE) ||
      (tb__plan.near && (flags & CALL_IS_FAULT || recorded == -EIO || recorded == -ENOSPC)))
    return false;
  tb__files_now = (uint64_t)tb__virtual_wall_time();
  tb__simulate(NATURE_RANDOM);
  bool has_fault = tb__disk_fault(call), is_answered = has_fault || tb__files_answer(call, recorded, &opened);
  tb__simulation = NULL;
  if (is_answered)
    write_call(call, CALL_IS_ON_FILE | (has_fault ? CALL_IS_FAULT : 0), opened);
  else if (call->number != SYS_mmap || !map_file(call))
    return false;
  if (next)
    history()->details.first = next->next;
  tb__in_flight.used_files_anew |= !next || has_fault;
  return true;
}

static const struct recorded_event *recorded_answer(const struct kernel_call *call) {
  if (tb__files_lack_is_programs())
    return tb__in_flight.used_files_anew ? NULL : find_recorded(fits_kernel_call, call, 0);
  return find_recorded(fits_kernel_call, call, *tb__files_lack() ? CALLS_PASSED_MAX : SIZE_MAX);
}

static void use_recorded(struct kernel_call *call, const struct recorded_event *event) {
  tb__answer_kernel_call(this_thread()->serial, call, event_data(event));
  long result = call->result;
  tb__socket_fault_after(call);
  if (call->result == result)
    write_recorded(event);
  else
    write_call(call, CALL_IS_FAULT, NULL);
}

static void sleep_virtually(struct kernel_call *call) {
  bool has_clock = call->number == SYS_clock_nanosleep;
  const struct timespec *time = to_pointer(call->arguments[has_clock ? 2 : 0]);
  int64_t until = (int64_t)smaller(time->tv_sec, INT32_MAX) * SECOND + time->tv_nsec;
  if (!has_clock || !(call->arguments[1] & TIMER_ABSTIME))
    until += tb__in_flight.now;
  else if ((clockid_t)call->arguments[0] == CLOCK_REALTIME)
    until -= tb__virtual_wall_time() - tb__in_flight.now;
  tb__virtual_clock_advance(until);
  call->result = 0;
}

static void make_up(struct kernel_call *call) {
  if (call->number == SYS_nanosleep || call->number == SYS_clock_nanosleep)
    return sleep_virtually(call);
  if (call->number != SYS_getrandom && call->number != SYS_clock_gettime)
    return (void)tb__kernel_call_make(call);
  tb__simulate(NATURE_CLOCK);
  if (call->number == SYS_getrandom)
    tb__simulated_random(to_pointer(call->arguments[0]), (size_t)(call->result = call->arguments[1]));
  else
    *(struct timespec *)to_pointer(call->arguments[1]) =
        to_timespec(tb__simulation->clock((clockid_t)call->arguments[0]));
  tb__simulation = NULL;
}

/* One that only asks who the process is gets any recorded answer, or else the replay's own. */
static bool ask_about_process(struct kernel_call *call) {
  if (!is_steady_call(call->number))
    return false;
  const struct recorded_event *event = tb__steady_call(call->number);
  if (event)
    tb__answer_kernel_call(this_thread()->serial, call, event_data(event));
  else
    tb__kernel_call_make(call);
  write_call(call, 0, NULL);
  return true;
}

/* What the seal lets a turn do, it lets the branch's replay do again, so that is not written. */
static long kernel_call(struct kernel_call *call) {
  const struct recorded_event *event;
  int error = errno;
  if (tb__make_unrecorded_call(call) || ask_about_process(call) || use_files(call)) {
    /* it is done */
  } else if (tb__socket_fault(call)) {
    write_call(call, CALL_IS_FAULT, NULL);
  } else if (tb__kernel_call_flags(call) & CALL_IS_OPTIONAL) {
    make_up(call);
    write_call(call, 0, NULL);
  } else if ((event = recorded_answer(call))) {
    history()->details.first = event->next;
    use_recorded(call, event);
  } else if (call->number == SYS_msync || call->number == SYS_sync) {
    call->result = 0;
    write_call(call, 0, NULL);
  } else if (!tb__seal_make_in_turn(call)) {
    *tb__files_lack() ? tb__seal_report(tb__files_lack()) : tb__seal_report_call(call);
  }
  errno = error;
  return call->result;
}

/* A run that keeps near a branch, and has no faults of its own, meets those of the branch. */
static bool custom_fault(const char *name, uint16_t hash) {
  const struct recorded_event *event = history() && tb__plan.near && !tb__plan.faults ? history()->faults.first : NULL;
  bool is_recorded = event && head_of(event).hash == hash;
  if (is_recorded)
    history()->faults.first = event->next;
  if (!(is_recorded ? (uint64_t)head_of(event).result : tb__fault_happens(FAULT_CUSTOM, tb__in_flight.served, name)))
    return false;
  tb__story_tell(STORY_FAULT, "in turn %s, %s met the fault \"%s\"", grouped(tb__present_turn()).text,
                 actor_name(tb__running_actor), name);
  return true;
}

static int64_t library_call(const tb_syscall *call, tb_io *io) {
  uint16_t hash = tb__call_hash(call, io);
  bool can_make_up = call->simulate || call->nature_ == NATURE_FAULT;
  const struct recorded_event *event = can_make_up ? NULL : find_recorded(fits_library_call, &hash, SIZE_MAX);
  if (event) {
    history()->details.first = event->next;
    write_recorded(event);
    return tb__library_call_apply(event_data(event), io);
  }
  if (!can_make_up)
    tb__seal_report(tb__format("calls %s otherwise than when recorded", call->name));
  tb__simulate(call->nature_);
  int64_t value = call->simulate ? call->simulate(io) : custom_fault(io->input, hash);
  tb__simulation = NULL;
  if (tb__plan.flags & TRY_TRACE) {
    tb__library_call_encode(call, io, hash, value, tb__trace_writer_detail_add, NULL);
    tb__trace_writer_detail_end(DETAIL_LIBRARY_CALL);
  }
  return value;
}

void tb__explore_calls_begin(void) {
  static struct watcher watcher;
  watcher = tb__replay_watcher;
  watcher.kernel_call = kernel_call;
  watcher.library_call = library_call;
  tb__watcher = &watcher;
}
