#include "timetravel/guest/descriptors.h"

#include "core/base/arch.h"
#include "timetravel/guest/call_kinds.h"

#include <fcntl.h>
#include <linux/close_range.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

#define REMEMBERED 65536
#define INHERITED_MAX 256
#define SOCKET_TYPE_BITS 0xf

struct descriptors tb__descriptors = {1};

static struct descriptor table[REMEMBERED];
static uint16_t by_data[REMEMBERED]; /* a guess */
static bool has_one_shots;

/* Of a counter or a pair of ends, whose objects are an odd and an even one. */
static struct tally {
  struct side {
    uint64_t unread;
    unsigned copies; /* that are open */
    bool is_shut;
  } sides[2];
  uint32_t first_object, sharings_before;
} tallies[REMEMBERED];
static uint16_t first_free_tally; /* or one before that */

struct descriptor *tb__descriptor(long fd) {
  static struct descriptor none;
  return (unsigned)fd < REMEMBERED ? &table[(unsigned)fd] : (none = (struct descriptor){0}, &none);
}

static void count_copies(const struct descriptor *descriptor, int more) {
  if (LIKELY(!descriptor->peer) || descriptor->kind == DESCRIPTOR_CLOSED)
    return;
  if (!(tallies[descriptor->tally].sides[descriptor->object % 2].copies += more))
    first_free_tally = (uint16_t)smaller(first_free_tally, descriptor->tally);
}

static struct descriptor *place(long fd, struct descriptor descriptor) {
  tb__descriptors.end = (int)larger(tb__descriptors.end, smaller((unsigned)fd + 1, REMEMBERED));
  descriptor.epoll = 0;
  count_copies(&descriptor, (unsigned)fd < REMEMBERED);
  count_copies(tb__descriptor(fd), -1);
  *tb__descriptor(fd) = descriptor;
  return tb__descriptor(fd);
}

static struct descriptor *make(long fd, enum descriptor_kind kind, long flags) {
  return place(fd, (struct descriptor){kind, flags & O_NONBLOCK, .object = tb__descriptors.next_object++});
}

static void inherit(int fd, const struct stat *info) {
  int type = SOCK_STREAM;
  if (S_ISSOCK(info->st_mode))
    TRUSTED(getsockopt, fd, SOL_SOCKET, SO_TYPE, (long)&type, (long)&(socklen_t){sizeof type});
  enum descriptor_kind kind = S_ISREG(info->st_mode) ? DESCRIPTOR_FILE
                              : type == SOCK_STREAM  ? DESCRIPTOR_STREAM
                                                     : DESCRIPTOR_MESSAGES;
  make(fd, kind, TRUSTED(fcntl, fd, F_GETFL))->has_clients = type == SOCK_DGRAM;
}

void tb__descriptors_open(void) {
  struct stat info;
  for (int fd = 0; fd < INHERITED_MAX; fd++)
    if (TRUSTED(fstat, fd, (long)&info) == 0)
      inherit(fd, &info);
}

/* Another thread may get the number before this one's call has returned. */
void tb__descriptors_close(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  if (call->number == SYS_close_range && arguments[2] & CLOSE_RANGE_CLOEXEC)
    return;
  unsigned last = (unsigned)arguments[call->number == SYS_close_range];
  for (unsigned fd = (unsigned)arguments[0]; fd <= last && fd < (unsigned)tb__descriptors.end; fd++) {
    count_copies(&table[fd], -1);
    table[fd].kind = DESCRIPTOR_CLOSED;
  }
}

enum descriptor_kind tb__kind_made_by(const struct kernel_call *call) {
  switch (call->number) {
  case SYS_open:
  case SYS_openat:
  case SYS_openat2:
  case SYS_creat:
  case SYS_memfd_create:
    return DESCRIPTOR_FILE;
  case SYS_socket:
    return (call->arguments[1] & SOCKET_TYPE_BITS) == SOCK_STREAM ? DESCRIPTOR_STREAM : DESCRIPTOR_MESSAGES;
  case SYS_accept:
  case SYS_accept4:
    return DESCRIPTOR_STREAM;
  case SYS_signalfd:
  case SYS_signalfd4:
    return (int)call->arguments[0] < 0 ? DESCRIPTOR_MESSAGES : DESCRIPTOR_CLOSED;
  case SYS_timerfd_create:
  case SYS_inotify_init:
  case SYS_inotify_init1:
  case SYS_pidfd_open:
    return DESCRIPTOR_MESSAGES;
  case SYS_pipe:
  case SYS_pipe2:
  case SYS_socketpair:
    return DESCRIPTOR_CHANNEL;
  case SYS_eventfd:
  case SYS_eventfd2:
    return DESCRIPTOR_COUNTER;
  case SYS_epoll_create:
  case SYS_epoll_create1:
    return DESCRIPTOR_EPOLL;
  default:
    return DESCRIPTOR_CLOSED;
  }
}

int *tb__pair_made_by(const struct kernel_call *call) {
  return tb__kind_made_by(call) == DESCRIPTOR_CHANNEL
             ? to_pointer(call->arguments[call->number == SYS_socketpair ? 3 : 0])
             : NULL;
}

/* All these calls have the same bit for it. */
static long flags_of_new(const struct kernel_call *call) {
  switch (call->number) {
  case SYS_inotify_init1:
    return call->arguments[0];
  case SYS_socket:
  case SYS_socketpair:
  case SYS_pipe2:
  case SYS_eventfd2:
  case SYS_timerfd_create:
    return call->arguments[1];
  case SYS_accept4:
  case SYS_signalfd4:
    return call->arguments[3];
  default:
    return 0;
  }
}

static uint16_t new_tally(void) {
  struct tally *tally = &tallies[first_free_tally];
  while ((tally->sides[0].copies || tally->sides[1].copies) && first_free_tally < REMEMBERED - 1)
    tally = &tallies[++first_free_tally];
  *tally = (struct tally){.first_object = tb__descriptors.next_object, tb__descriptors.sharings};
  return first_free_tally;
}

static void make_with_peer(const struct kernel_call *call, enum descriptor_kind kind) {
  const int *pair = tb__pair_made_by(call);
  long flags = flags_of_new(call);
  uint32_t object = tb__descriptors.next_object;
  struct descriptor made = {kind,
                            flags & O_NONBLOCK,
                            .is_semaphore = !pair && flags & EFD_SEMAPHORE,
                            .socket_type = call->number == SYS_socketpair ? flags & SOCKET_TYPE_BITS : 0,
                            .tally = new_tally(),
                            .object = object,
                            .peer = pair ? object + 1 : object};
  place(pair ? pair[0] : call->result, made);
  tb__descriptors.next_object = made.peer + 1;
  if (pair) {
    made.object = made.peer--;
    made.writes_to_pipe = !made.socket_type;
    place(pair[1], made);
  } else {
    tallies[made.tally].sides[object % 2].unread = (unsigned)call->arguments[0];
  }
}

static void follow_shutdown(const struct descriptor *end, int how) {
  if (end->kind != DESCRIPTOR_CHANNEL)
    return;
  tallies[end->tally].sides[end->object % 2].is_shut |= how != SHUT_WR;
  tallies[end->tally].sides[end->peer % 2].is_shut |= how != SHUT_RD;
}

static void follow_making(const struct kernel_call *call, enum descriptor_kind kind) {
  if (kind == DESCRIPTOR_CHANNEL || kind == DESCRIPTOR_COUNTER)
    make_with_peer(call, kind);
  else
    make(call->result, kind, flags_of_new(call));
}

static void follow_watching(const long arguments[6]) {
  struct descriptor *watched = tb__descriptor(arguments[2]);
  const struct epoll_event *event = to_pointer(arguments[3]);
  watched->epoll = (int)arguments[1] == EPOLL_CTL_DEL ? 0 : (int)arguments[0] + 1;
  if (!watched->epoll)
    return;
  watched->events = event->events | EPOLLERR | EPOLLHUP;
  watched->data = event->data.u64;
  by_data[blend(watched->data, 0) % REMEMBERED] = (uint16_t)arguments[2];
  has_one_shots |= (event->events & EPOLLONESHOT) != 0;
}

static void follow_one_shots(const struct epoll_event *events, long count) {
  for (long i = 0; i < count; i++) {
    struct descriptor *ready = tb__descriptor(tb__descriptor_of(events[i].data.u64));
    ready->events = ready->events & EPOLLONESHOT ? 0 : ready->events;
  }
}

/* A client, such as one that looks up a name, leaves its port to the kernel. */
static void follow_binding(struct descriptor *bound, const struct sockaddr *address) {
  bool has_port = (address->sa_family == AF_INET || address->sa_family == AF_INET6) &&
                  ((const struct sockaddr_in *)address)->sin_port;
  bound->has_clients = bound->kind == DESCRIPTOR_MESSAGES && (has_port || address->sa_family == AF_UNIX);
}

void tb__descriptors_follow(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  if (is_copying(call))
    place(call->result, *tb__descriptor(arguments[0]));
  else if (call->number == SYS_fcntl && (int)arguments[1] == F_SETFL)
    tb__descriptor(arguments[0])->is_prompt = arguments[2] & O_NONBLOCK;
  else if (call->number == SYS_ioctl && (int)arguments[1] == FIONBIO)
    tb__descriptor(arguments[0])->is_prompt = *(const int *)to_pointer(arguments[2]);
  else if (call->number == SYS_bind && arguments[1] && arguments[2])
    follow_binding(tb__descriptor(arguments[0]), to_pointer(arguments[1]));
  else if (call->number == SYS_shutdown)
    follow_shutdown(tb__descriptor(arguments[0]), (int)arguments[1]);
  else if (call->number == SYS_epoll_ctl)
    follow_watching(arguments);
  else if (UNLIKELY(has_one_shots) && is_epoll(call->number))
    follow_one_shots(to_pointer(arguments[1]), call->result);
  else if (tb__kind_made_by(call) != DESCRIPTOR_CLOSED)
    follow_making(call, tb__kind_made_by(call));
}

uint64_t tb__amount_moved(const struct descriptor *descriptor, const struct kernel_call *call) {
  uint64_t amount = (uint64_t)call->result;
  if (descriptor->kind != DESCRIPTOR_COUNTER)
    return receiving_flags(call) & MSG_PEEK ? 0 : keeps_writes_apart(descriptor) ? amount > 0 : amount;
  if (amount < sizeof amount)
    return 0;
  struct iovec first = {to_pointer(call->arguments[1]), sizeof amount};
  if (call->number != SYS_read && call->number != SYS_write)
    first = *(const struct iovec *)first.iov_base;
  amount = 0;
  if (first.iov_len >= sizeof amount)
    memcpy(&amount, first.iov_base, sizeof amount);
  return amount;
}

/* NULL if both ends have been closed, and it has gone to another pair. */
static struct tally *tally_of(const struct descriptor *end) {
  return tallies[end->tally].first_object == smaller(end->object, end->peer) ? &tallies[end->tally] : NULL;
}

void tb__descriptors_count(const struct descriptor *end, const struct kernel_call *call) {
  struct tally *tally = tally_of(end);
  if (tally && is_sending(call->number))
    tally->sides[end->peer % 2].unread += tb__amount_moved(end, call);
  else if (tally)
    tally->sides[end->object % 2].unread -= tb__amount_moved(end, call);
}

struct pair_state tb__pair_state(const struct descriptor *end) {
  const struct tally *tally = tally_of(end);
  if (!tally)
    return (struct pair_state){.is_alone = true};
  const struct side *near = &tally->sides[end->object % 2], *far = &tally->sides[end->peer % 2];
  return (struct pair_state){(int64_t)near->unread, !far->copies, near->is_shut, far->is_shut,
                             tally->sharings_before != tb__descriptors.sharings};
}

static bool is_watched_with(int fd, uint64_t data) {
  return table[fd].kind != DESCRIPTOR_CLOSED && table[fd].epoll && table[fd].data == data;
}

int tb__descriptor_of(uint64_t data) {
  uint16_t *guess = &by_data[blend(data, 0) % REMEMBERED];
  for (int fd = 0; !is_watched_with(*guess, data); fd++) {
    if (fd == tb__descriptors.end)
      return -1;
    *guess = (uint16_t)fd;
  }
  return *guess;
}
