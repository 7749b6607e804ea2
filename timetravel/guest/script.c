#include "timetravel/guest/script.h"

#include "replay/check/digests.h"
#include "replay/run/serial.h"
#include "replay/seal/fork.h"
#include "replay/seal/output.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/descriptors.h"
#include "timetravel/guest/replaying.h"
#include "timetravel/guest/signals.h"

#include <errno.h>
#include <limits.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define RECORDS_MAX ((size_t)1 << 20)
#define BYTES_MAX ((size_t)512 << 20)
#define HASHED_FILES 4096

struct script tb__script;

static struct shared {
  size_t count, used;
  uint32_t next_object;
  struct record records[RECORDS_MAX];
  uint8_t bytes[BYTES_MAX];
} * shared;

static struct {
  uint32_t turn;
  bool has_record;
  uint64_t signals_sent;
  uint64_t hashes[HASHED_FILES];
} reading;

const struct record *tb__next_record_of(const struct guest_thread *thread, const struct record *from) {
  for (; from < tb__script.records + tb__script.count; from++)
    if (from->thread == thread)
      return from;
  return NULL;
}

siginfo_t tb__signal_in(const struct record *record) {
  siginfo_t info;
  tb__read_bytes(&(struct reader){record->detail.at, record->detail.end}, &info, sizeof info);
  return info;
}

/* ---- The parts of a call ---- */

int tb__signal_to_itself(const struct kernel_call *call) {
  int number = (int)call->arguments[call->number == SYS_tgkill ? 2 : 1];
  bool sends = (call->number == SYS_kill || call->number == SYS_tgkill) && (pid_t)call->arguments[0] == tb__guest.pid;
  return sends && number > 0 && number < NSIG ? number : 0;
}

static int place_of_fd(const struct kernel_call *call) {
  static const short on_descriptors[] = {
      SYS_pread64,         SYS_preadv,          SYS_preadv2,         SYS_close,
      SYS_lseek,           SYS_fcntl,           SYS_ioctl,           SYS_flock,
      SYS_fsync,           SYS_fdatasync,       SYS_ftruncate,       SYS_fallocate,
      SYS_fadvise64,       SYS_fstat,           SYS_fstatfs,         SYS_getdents64,
      SYS_fchmod,          SYS_fchown,          SYS_sendfile,        SYS_bind,
      SYS_listen,          SYS_connect,         SYS_shutdown,        SYS_getsockopt,
      SYS_setsockopt,      SYS_getsockname,     SYS_getpeername,     SYS_sendmmsg,
      SYS_sync_file_range, SYS_timerfd_settime, SYS_timerfd_gettime, SYS_inotify_add_watch};
  long number = call->number;
  if (number == SYS_mmap)
    return call->arguments[3] & MAP_ANONYMOUS ? -1 : 4;
  for (size_t i = 0; i < COUNT(on_descriptors); i++)
    if (number == on_descriptors[i])
      return 0;
  return is_receiving(number) || is_sending(number) || is_accepting(number) ||
                 (call->spec.arguments[0].kind == ARGUMENT_FOLDER && (int)call->arguments[0] >= 0)
             ? 0
             : -1;
}

int tb__fd_of(const struct kernel_call *call) {
  return place_of_fd(call) < 0 ? -1 : (int)call->arguments[place_of_fd(call)];
}

/* The trace's hash is too short to tell all paths apart. */
uint64_t tb__key_of(const struct kernel_call *call) {
  uint64_t key = blend((uint64_t)call->number, tb__descriptor(tb__fd_of(call))->object);
  for (int place = 0; place < 6; place++) {
    enum argument_kind kind = call->spec.arguments[place].kind;
    const char *path = kind == ARGUMENT_PATH ? to_pointer(call->arguments[place]) : NULL;
    if (path)
      key = tb__hash_output(key, path, strlen(path));
    else if (kind != ARGUMENT_NONE && kind < ARGUMENT_PATH && place != place_of_fd(call) &&
             !(call->number == SYS_sendfile && place == 1))
      key = blend(key, kind == ARGUMENT_LONG ? (uint64_t)call->arguments[place] : (uint32_t)call->arguments[place]);
  }
  return call->number == SYS_mmap ? blend(key, (uint64_t)call->arguments[5]) : key;
}

void tb__each_received(const struct kernel_call *call, size_t size, visit_bytes *visit, void *context) {
  struct kernel_call as_sent = {.result = (long)smaller(size, LONG_MAX)};
  memcpy(as_sent.arguments, call->arguments, sizeof as_sent.arguments);
  as_sent.spec = tb__call_spec(call->number == SYS_readv     ? SYS_writev
                               : call->number == SYS_recvmsg ? SYS_sendmsg
                                                             : SYS_write,
                               call->arguments);
  if (call->number != SYS_recvmmsg)
    tb__each_sent(&as_sent, visit, context);
}

static void count_bytes(void *count, void *bytes, size_t size) {
  (void)bytes;
  *(uint64_t *)count += size;
}

uint64_t tb__bytes_offered(const struct kernel_call *call) {
  struct kernel_call whole = *call;
  uint64_t count = 0;
  whole.result = LONG_MAX;
  tb__each_sent(&whole, count_bytes, &count);
  return count;
}

uint64_t tb__bytes_wanted(const struct kernel_call *call) {
  uint64_t count = 0;
  tb__each_received(call, SIZE_MAX, count_bytes, &count);
  return count;
}

static void hash_bytes(void *hash, void *bytes, size_t size) {
  for (const uint8_t *at = bytes; at < (uint8_t *)bytes + size; at++)
    *(uint64_t *)hash = *(uint64_t *)hash * 1000003 + *at + 1;
}

uint64_t tb__hash_sent(uint64_t hash, const struct kernel_call *call) {
  tb__each_sent(call, hash_bytes, &hash);
  return hash;
}

/* ---- In the fork ---- */

static void keep_bytes(void *unused, void *bytes, size_t size) {
  (void)unused;
  if (size > BYTES_MAX - shared->used)
    _exit(0);
  memcpy(shared->bytes + shared->used, bytes, size);
  shared->used += size;
}

static struct reader kept_since(size_t start) {
  return (struct reader){shared->bytes + start, shared->bytes + shared->used};
}

static struct record *begin_record(const struct guest_thread *thread, struct reader detail) {
  size_t start = shared->used;
  if (shared->count == RECORDS_MAX)
    _exit(0);
  keep_bytes(NULL, (void *)detail.at, (size_t)(detail.end - detail.at));
  struct record *record = &shared->records[shared->count];
  *record = (struct record){(struct guest_thread *)thread, .begins_turn = !reading.has_record, .turn = reading.turn,
                            .made = tb__descriptors.next_object, .detail = kept_since(start)};
  reading.has_record = true;
  shared->next_object = tb__descriptors.next_object + 2;
  return record;
}

/* Such a call may have been made already, though its thread has yet to say so. */
static uint64_t amount_under_way(uint32_t object) {
  uint64_t amount = 0;
  EACH_GUEST_THREAD(thread) {
    struct kernel_call made = thread->call;
    if (!is_sending(made.number) || thread->end.peer != object)
      continue;
    made.result = (long)tb__bytes_offered(&made);
    amount += tb__amount_moved(&thread->end, &made);
  }
  return amount;
}

/* In the fork, `is_made` marks the call that a thread was in at the start. */
static void note_sending(const struct guest_thread *thread) {
  if (tb__signal_to_itself(&thread->call) && !thread->free.is_made)
    reading.signals_sent |= SIGNAL_BIT(tb__signal_to_itself(&thread->call));
}

static void note_call(const struct guest_thread *thread, struct reader detail, struct reader rest) {
  const struct kernel_call *call = &thread->call;
  struct descriptor descriptor = thread->end.peer ? thread->end : *tb__descriptor(tb__fd_of(call));
  uint64_t *hash = &reading.hashes[descriptor.object % HASHED_FILES];
  struct record *record = begin_record(thread, detail);
  size_t start = shared->used;
  record->rest = (struct reader){record->detail.at + (rest.at - detail.at), record->detail.end};
  record->number = call->number;
  record->result = call->result;
  record->object = descriptor.object;
  record->peer = thread->end.peer;
  record->kind = descriptor.kind;
  record->is_shared = record->peer && tb__pair_state(&descriptor).is_shared;
  record->has_control = call->number == SYS_recvmsg && has_control_data(call);
  note_sending(thread);
  record->thread->free.is_made = false;
  record->key = call->result == -EFAULT ? 0 : tb__key_of(call);
  if (call->number == SYS_clock_gettime && !call->result) {
    record->clock = (int)call->arguments[0];
    record->amount = (uint64_t)nanoseconds_at(call->arguments[1]);
  } else if (tb__kind_made_by(call) == DESCRIPTOR_COUNTER) {
    record->amount = (unsigned)call->arguments[0];
  } else if (call->result > 0) {
    record->amount = moves_data(call->number) ? tb__amount_moved(&descriptor, call) : (uint64_t)call->result;
  }
  if (is_receiving(call->number) && call->result > 0) {
    tb__each_received(call, (size_t)call->result, keep_bytes, NULL);
    record->fills_buffers = (uint64_t)call->result >= tb__bytes_wanted(call);
    record->under_way = record->peer ? amount_under_way(descriptor.object) : 0;
  } else if (descriptor.kind == DESCRIPTOR_CHANNEL && is_sending(call->number) && call->result <= PIPE_BUF) {
    tb__each_sent(call, keep_bytes, NULL);
  }
  record->data = kept_since(start);
  record->hash = *hash = descriptor.kind == DESCRIPTOR_FILE ? tb__hash_sent(*hash, call) : 0;
  shared->count++;
}

static void note_signal(const struct guest_thread *thread, struct reader detail) {
  struct record *record = begin_record(thread, detail);
  EACH_GUEST_THREAD(each) {
    note_sending(each);
  }
  record->is_signal = true;
  record->follows_sending = reading.signals_sent & SIGNAL_BIT(tb__signal_in(record).si_signo);
  shared->count++;
}

static __attribute__((noreturn)) void give_up(enum status status) {
  (void)status;
  _exit(0);
}

static _Noreturn void read_on(struct serial *serial, uint64_t turns) {
  TRUSTED(prctl, PR_SET_PDEATHSIG, SIGKILL);
  serial->halt = give_up;
  tb__show_output(NULL);
  tb__digests_enable(false);
  EACH_GUEST_THREAD(thread) {
    thread->free.is_made = true;
  }
  tb__replay_overrides = (struct replay_overrides){NULL, note_call, note_signal};
  for (; reading.turn < turns && serial->turn <= serial->last_turn; reading.turn++, reading.has_record = false) {
    tb__serial_prepare(serial);
    tb__serial_run(serial);
  }
  _exit(0);
}

void tb__script_read(struct serial *serial, uint64_t turns) {
  uint64_t shown = serial->status_page->turn;
  shared = tb__allocate_shared(sizeof *shared);
  pid_t fork = tb__replay_fork(0);
  if (fork < 0)
    serial->halt(FAIL(STATUS_MACHINE, "cannot fork to read ahead: %m"));
  if (fork == 0)
    read_on(serial, turns);
  while (TRUSTED(wait4, fork, 0, __WCLONE) == -EINTR)
    continue;
  serial->status_page->turn = shown;
  tb__script =
      (struct script){shared->records, shared->count, larger(shared->next_object, tb__descriptors.next_object)};
}
