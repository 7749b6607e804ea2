#include "timetravel/guest/readiness.h"

#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/channel_calls.h"
#include "timetravel/guest/departures.h"
#include "timetravel/guest/objects.h"

#include <poll.h>
#include <sys/epoll.h>

#define NESTING_MAX 4
#define SETS 3

struct ready {
  uint64_t rank;
  int fd;
  uint32_t events;
};

static uint32_t events_of(int fd, unsigned depth);

static uint64_t edge_of(const struct descriptor *descriptor) {
  const struct object *object = tb__object(descriptor->object);
  uint32_t ends = tb__is_own(descriptor) ? tb__channel_events(descriptor) & ~(uint32_t)(POLLIN | POLLOUT) : 0;
  return blend((uintptr_t)tb__input_of(object) + ends, object->written + object->has_ended + object->is_reset) | 1;
}

/* What that epoll would report of the descriptor. */
static uint32_t events_for(int epoll, int fd, unsigned depth) {
  const struct descriptor *descriptor = tb__descriptor(fd);
  if (descriptor->kind == DESCRIPTOR_CLOSED || !descriptor->epoll ||
      tb__descriptor(descriptor->epoll - 1)->object != tb__descriptor(epoll)->object)
    return 0;
  const struct object *object = tb__object(descriptor->object);
  uint32_t events = events_of(fd, depth) & descriptor->events;
  bool has_edge =
      (events & EPOLLOUT && object->owes_room) || (events & ~EPOLLOUT && object->seen != edge_of(descriptor));
  return !(descriptor->events & EPOLLET) || has_edge ? events : 0;
}

/* There is always room to write to the outside. */
static uint32_t events_of(int fd, unsigned depth) {
  const struct descriptor *descriptor = tb__descriptor(fd);
  const struct object *object = tb__object(descriptor->object);
  const struct record *input = tb__input_of(object);
  for (int other = 0; descriptor->kind == DESCRIPTOR_EPOLL && depth < NESTING_MAX && other < tb__descriptors.end;
       other++)
    if (events_for(fd, other, depth + 1))
      return POLLIN;
  if (descriptor->kind == DESCRIPTOR_CLOSED || descriptor->kind == DESCRIPTOR_EPOLL)
    return 0;
  if (tb__is_own(descriptor))
    return tb__channel_events(descriptor);
  bool ends = input ? !input->result : object->has_ended;
  if (ends && descriptor->kind == DESCRIPTOR_CHANNEL && !descriptor->socket_type)
    return POLLHUP;
  return POLLOUT | (descriptor->kind == DESCRIPTOR_FILE || tb__is_readable(object) ? POLLIN : 0) |
         (ends && descriptor->kind != DESCRIPTOR_MESSAGES ? POLLRDHUP : 0) | (object->is_reset ? POLLERR | POLLHUP : 0);
}

/* They come in the order in which the recorded run has read them. */
static long answer_epoll(const struct guest_thread *thread) {
  const long *arguments = thread->call.arguments;
  struct epoll_event *events = to_pointer(arguments[1]);
  AUTO_FREE struct ready *all = NULL;
  size_t count = 0;
  for (int fd = 0; fd < tb__descriptors.end; fd++) {
    struct ready ready = {.fd = fd, events_for((int)arguments[0], fd, 0)};
    if (!ready.events)
      continue;
    ready.rank = thread->free.shuffle ? blend(thread->free.shuffle, (unsigned)fd)
                                      : (uintptr_t)tb__object(tb__descriptor(fd)->object)->input + (unsigned)fd;
    *APPEND(all, count) = ready;
  }
  if (!all)
    return 0;
  qsort(all, count, sizeof *all, compare_numbers);
  if (thread->free.shuffle && count > 1)
    tb__tell_of_order(thread, "is told of %zu ready descriptors in another order, with fd %d first", count, all->fd);
  count = smaller(count, (unsigned)arguments[2]);
  for (size_t i = 0; i < count; i++) {
    const struct descriptor *descriptor = tb__descriptor(all[i].fd);
    struct object *object = tb__object(descriptor->object);
    events[i] = (struct epoll_event){all[i].events, {.u64 = descriptor->data}};
    object->seen = edge_of(descriptor);
    object->owes_room = false;
  }
  return (long)count;
}

static long answer_poll(const long arguments[6], bool fills) {
  struct pollfd *polled = to_pointer(arguments[0]);
  long count = 0;
  for (struct pollfd *each = polled; each < polled + (unsigned)arguments[1]; each++) {
    uint32_t events = each->fd < 0 ? 0 : events_of(each->fd, 0) & ((uint16_t)each->events | POLLERR | POLLHUP);
    count += events != 0;
    if (fills)
      each->revents = (short)events;
  }
  return count;
}

static long answer_select(const long arguments[6], bool clears) {
  static const uint32_t meanings[SETS] = {POLLIN | POLLHUP | POLLERR, POLLOUT | POLLERR, POLLPRI};
  long count = 0;
  for (int fd = 0; fd < (int)smaller((unsigned)arguments[0], FD_SETSIZE); fd++)
    for (int i = 0; i < SETS; i++) {
      fd_set *set = to_pointer(arguments[1 + i]);
      if (set && FD_ISSET(fd, set) && events_of(fd, 0) & meanings[i])
        count++;
      else if (set && clears)
        FD_CLR(fd, set);
    }
  return count;
}

bool tb__answer_readiness(struct guest_thread *thread, bool timed_out) {
  struct kernel_call *call = &thread->call;
  call->result = is_epoll(call->number)  ? answer_epoll(thread)
                 : is_poll(call->number) ? answer_poll(call->arguments, false)
                                         : answer_select(call->arguments, false);
  if (!is_epoll(call->number) && (call->result || timed_out))
    (is_poll(call->number) ? answer_poll : answer_select)(call->arguments, true);
  return call->result || timed_out;
}
