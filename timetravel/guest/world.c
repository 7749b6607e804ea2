#include "timetravel/guest/world.h"

#include "replay/delivery/report.h"
#include "replay/inspect/call_text.h"
#include "replay/state/table.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/channel_calls.h"
#include "timetravel/guest/channels.h"
#include "timetravel/guest/effects.h"
#include "timetravel/guest/futexes.h"
#include "timetravel/guest/objects.h"
#include "timetravel/guest/readiness.h"
#include "timetravel/guest/replaying.h"
#include "timetravel/guest/run_clock.h"

#include <errno.h>
#include <linux/sched.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define MADE_UP_IDS 5000000 /* above any that the kernel gives a thread */

/* The recorded calls with one key. */
struct series {
  uint64_t key;
  const struct record *first, *next, *last;
  unsigned openings; /* of its file, when it last began */
};

static struct serial *replay;
static struct table *all_series;

static struct table_key key_of(const void *series) {
  return (struct table_key){((const struct series *)series)->key};
}

static struct series *series_with(uint64_t key) {
  return all_series ? *table_slot(all_series, (struct table_key){key}, key_of) : NULL;
}

/* These are answered only once their time has come. */
static bool awaits_event(long number) {
  return number == SYS_wait4 || number == SYS_waitid || number == SYS_rt_sigtimedwait;
}

static bool is_in_series(const struct record *record) {
  long number = record->number;
  return !record->is_signal && !tb__is_input(record) && record->result != -EINTR && record->result != -EAGAIN &&
         number != SYS_clock_gettime && number != SYS_futex && !awaits_readiness(number) && !is_sending(number) &&
         (number != SYS_wait4 || record->result);
}

void tb__world_begin(struct serial *serial) {
  replay = serial;
  tb__channels_begin();
  tb__objects_begin();
  for (struct record *record = tb__script.records + tb__script.count; record-- > tb__script.records;) {
    struct series *series = series_with(record->key);
    if (!is_in_series(record))
      continue;
    if (!series) {
      *(series = tb__allocate(sizeof *series)) = (struct series){record->key, .last = record};
      tb__table_put(&all_series, key_of(series), series, key_of);
    }
    record->next = (struct record *)series->first;
    series->first = series->next = record;
  }
}

void tb__world_follow(const struct record *record) {
  if (is_in_series(record))
    series_with(record->key)->next = record->next;
}

/* ---- New descriptors ---- */

static int free_fd(int from) {
  while (tb__descriptor(from)->kind != DESCRIPTOR_CLOSED)
    from++;
  return from;
}

/* With a record, it is the object that the recorded run made there. */
static void give_descriptors(struct kernel_call *call, const struct record *record) {
  int *pair = tb__pair_made_by(call), fd = free_fd(0);
  tb__descriptors.next_object = record ? record->made : (tb__script.next_object += 2) - 2;
  if (pair)
    pair[1] = free_fd((pair[0] = fd) + 1);
  call->result = pair ? 0 : fd;
}

/* ---- Recorded answers ---- */

static _Noreturn void leave(const struct guest_thread *thread) {
  tb__run_end(VERDICT_LEFT, "needs an answer to %s that the recording does not have",
              thread->call.spec.name ? thread->call.spec.name : "a system call");
}

static void apply(struct guest_thread *thread, const struct record *record, struct reader *rest) {
  struct kernel_call *call = &thread->call;
  *rest = tb__guest_answer(replay, thread, record->detail);
  if (!has_failed(call->result) && tb__kind_made_by(call) != DESCRIPTOR_CLOSED)
    give_descriptors(call, record);
}

static bool uses_up(const struct kernel_call *call) {
  return is_receiving(call->number) || call->number == SYS_getdents64 || call->number == SYS_getrandom ||
         call->number == SYS_mmap || awaits_event(call->number) || tb__task_request(call, &(struct task_request){0}) ||
         (tb__kind_made_by(call) != DESCRIPTOR_CLOSED && tb__kind_made_by(call) != DESCRIPTOR_FILE);
}

/* When the series has run out, a question gets its last answer again. A file that is opened again reads as it did. */
static const struct record *take_record(const struct kernel_call *call) {
  struct series *series = series_with(tb__key_of(call));
  const struct object *object = tb__object(tb__descriptor(tb__fd_of(call))->object);
  if (!series)
    return NULL;
  if (series->openings != object->openings)
    *series = (struct series){series->key, series->first, series->first, series->last, object->openings};
  const struct record *record = series->next ? series->next : uses_up(call) ? NULL : series->last;
  bool reads_file = record && record->kind == DESCRIPTOR_FILE && record->amount && call->number != SYS_lseek;
  if (!record || (reads_file && record->hash != object->hash) ||
      (awaits_event(call->number) && record->turn >= tb__horizon.turn))
    return NULL;
  if (!series->next && tb__kind_made_by(call) == DESCRIPTOR_FILE) {
    tb__object(record->made)->openings++;
    tb__object(record->made)->hash = 0;
  }
  series->next = series->next ? record->next : NULL;
  return record;
}

static void draw_bytes(struct kernel_call *call) {
  static uint64_t draws;
  for (long i = 0; i < call->arguments[1]; i++)
    ((uint8_t *)to_pointer(call->arguments[0]))[i] = (uint8_t)blend(tb__plan.seed, draws++);
  call->result = call->arguments[1];
  tb__report->by_chance = true;
}

static bool is_fstat(const struct kernel_call *call) {
  return call->number == SYS_fstat ||
         (call->number == SYS_newfstatat && tb__fd_of(call) >= 0 && !*(const char *)to_pointer(call->arguments[1]));
}

static bool is_output(long fd) {
  uint32_t object = tb__descriptor(fd)->object;
  return object == tb__descriptor(STDOUT_FILENO)->object || object == tb__descriptor(STDERR_FILENO)->object;
}

/* For a call that has no record. Most that only set something succeed. */
static bool make_up(struct guest_thread *thread) {
  static const short settings[] = {SYS_setsockopt,      SYS_shutdown,         SYS_fsync,     SYS_fdatasync,
                                   SYS_sync_file_range, SYS_fadvise64,        SYS_ftruncate, SYS_flock,
                                   SYS_prctl,           SYS_timerfd_settime,  SYS_kill,      SYS_tgkill,
                                   SYS_alarm,           SYS_sched_setaffinity};
  struct kernel_call *call = &thread->call;
  int request = call->number == SYS_fcntl || call->number == SYS_ioctl ? (int)call->arguments[1] : -1;
  enum descriptor_kind made = tb__kind_made_by(call);
  for (size_t i = 0; i < COUNT(settings); i++)
    if (call->number == settings[i])
      return true;
  if (made == DESCRIPTOR_CHANNEL || made == DESCRIPTOR_COUNTER || made == DESCRIPTOR_EPOLL)
    give_descriptors(call, NULL);
  else if (call->number == SYS_fcntl && request == F_GETFL)
    call->result = O_RDWR | (tb__descriptor(call->arguments[0])->is_prompt ? O_NONBLOCK : 0);
  else if (call->number == SYS_ioctl && request == TCGETS)
    call->result = -ENOTTY;
  else if (is_fstat(call) &&
           (tb__descriptor(call->arguments[0])->kind != DESCRIPTOR_FILE || is_output(call->arguments[0])))
    *(struct stat *)to_pointer(call->arguments[call->number == SYS_fstat ? 1 : 2]) =
        (struct stat){.st_mode = S_IFIFO, .st_blksize = PAGE_BYTES};
  else if (call->number == SYS_getrandom)
    draw_bytes(call);
  else if (call->number == SYS_sendfile && !call->arguments[2])
    call->result = call->arguments[3];
  else if (call->number == SYS_rt_sigtimedwait)
    return (call->result = -EAGAIN) && thread->free.deadline <= tb__run_clock.now;
  else if (awaits_event(call->number))
    return !tb__call_may_wait(call);
  else if (call->spec.traits & CALL_HARMLESS && call->number != SYS_mmap && call->number != SYS_prlimit64)
    call->result = tb__trusted_syscall(call->number, call->arguments);
  else if (request != F_SETFL && request != F_SETFD && request != FIONBIO && request != FIOCLEX)
    leave(thread);
  return true;
}

/* ---- Simulated calls ---- */

static bool answer_accept(struct guest_thread *thread, struct reader *rest) {
  struct object *listener = tb__object(tb__descriptor(thread->call.arguments[0])->object);
  const struct record *input = tb__input_of(listener);
  if (input) {
    apply(thread, input, rest);
    listener->input = input->next;
  }
  return input;
}

static void answer_send(struct guest_thread *thread) {
  int error = thread->end.peer && !thread->free.is_made ? tb__channel_refusal(&thread->end) : 0;
  if (error)
    thread->call.result = -error;
  else
    tb__object_send(thread);
}

static size_t bytes_ready(const struct descriptor *descriptor) {
  const struct object *object = tb__object(descriptor->object);
  const struct record *input = tb__input_of(object);
  if (tb__is_own(descriptor))
    return tb__channel_bytes_ready(descriptor);
  return input ? (size_t)(input->data.end - input->data.at) - object->taken : 0;
}

static long answer_epoll_ctl(const long arguments[6]) {
  const struct descriptor *watched = tb__descriptor(arguments[2]);
  bool is_in_it = watched->epoll == (int)arguments[0] + 1;
  return watched->kind == DESCRIPTOR_CLOSED   ? -EBADF
         : watched->kind == DESCRIPTOR_FILE   ? -EPERM
         : (int)arguments[1] == EPOLL_CTL_ADD ? (is_in_it ? -EEXIST : 0)
                                              : (watched->epoll ? 0 : -ENOENT);
}

static void map_memory(struct guest_thread *thread, struct reader *rest) {
  static const uint8_t contents[] = {0 /* the length of a shared one's name */, CONTENTS_ZEROS};
  const struct kernel_call *call = &thread->call;
  if (!has_failed(tb__kernel_call_make(&thread->call)) && call->number == SYS_mmap)
    *rest = (struct reader){contents + !(call->arguments[3] & MAP_SHARED), contents + sizeof contents};
}

/* False if it is none of those that concern only the process. */
static bool answer_in_process(struct guest_thread *thread, struct reader *rest) {
  static int threads_made;
  struct kernel_call *call = &thread->call;
  const long *arguments = call->arguments;
  struct task_request request;
  if (call->number == SYS_clock_gettime)
    *(struct timespec *)to_pointer(arguments[1]) = to_timespec(tb__run_clock_read((int)arguments[0]));
  else if (call->number == SYS_mremap || (call->number == SYS_mmap && arguments[3] & MAP_ANONYMOUS))
    map_memory(thread, rest);
  else if (call->number == SYS_brk)
    call->result = arguments[0] ? arguments[0] : (long)tb__guest.heap_end;
  else if (call->number == SYS_getpid || call->number == SYS_gettid)
    call->result = call->number == SYS_getpid ? tb__guest.pid : thread->id;
  else if (tb__task_request(call, &request) && request.flags & CLONE_THREAD)
    call->result = MADE_UP_IDS + (int)(tb__present_turn() % MADE_UP_IDS) + threads_made++;
  else if (call->number == SYS_sigaltstack && arguments[1])
    *(stack_t *)to_pointer(arguments[1]) = thread->handler_stack;
  else if (call->number == SYS_rseq)
    call->result = -ENOSYS;
  else
    return tb__guest_make_in_process(thread) || call->number >= GUEST_START || call->spec.traits & CALL_LOCAL;
  return true;
}

/* For one that must wait, unless its descriptor does not. */
static bool fail_promptly(struct kernel_call *call) {
  call->result = -EAGAIN;
  return !tb__call_may_wait(call);
}

bool tb__world_answer(struct guest_thread *thread, struct reader *rest) {
  struct kernel_call *call = &thread->call;
  const struct descriptor *descriptor = tb__descriptor(tb__fd_of(call));
  bool timed_out = thread->free.deadline <= tb__run_clock.now;
  const struct record *record;
  call->result = -thread->free.error;
  if (thread->free.error == ECONNRESET)
    tb__object(descriptor->object)->is_reset = true;
  if (thread->free.error || call->number == SYS_close)
    return true;
  if (thread->free.made) {
    apply(thread, thread->free.made, rest);
    return true;
  }
  if (call->number == SYS_futex)
    return tb__answer_futex(thread);
  if (awaits_readiness(call->number))
    return tb__answer_readiness(thread, timed_out);
  if (is_sleep(call->number) || call->number == SYS_pause || call->number == SYS_rt_sigsuspend)
    return timed_out;
  if (is_accepting(call->number))
    return answer_accept(thread, rest) || fail_promptly(call);
  if (is_receiving(call->number) && descriptor->kind != DESCRIPTOR_FILE && descriptor->kind != DESCRIPTOR_CLOSED)
    return (tb__is_own(descriptor) ? tb__channel_receive : tb__object_receive)(thread) || fail_promptly(call);
  if (is_sending(call->number))
    answer_send(thread);
  else if (call->number == SYS_ioctl && (int)call->arguments[1] == FIONREAD && call->arguments[2] &&
           (descriptor->kind == DESCRIPTOR_CHANNEL || descriptor->kind == DESCRIPTOR_STREAM))
    *(int *)to_pointer(call->arguments[2]) = (int)bytes_ready(descriptor);
  else if (call->number == SYS_epoll_ctl)
    call->result = answer_epoll_ctl(call->arguments);
  else if (is_copying(call))
    call->result = call->number == SYS_dup     ? free_fd(0)
                   : call->number == SYS_fcntl ? free_fd((int)call->arguments[2])
                                               : (int)call->arguments[1];
  else if (answer_in_process(thread, rest))
    return true;
  else if ((record = take_record(call)))
    apply(thread, record, rest);
  else
    return make_up(thread);
  return true;
}
