#include "replay/world/socket_faults.h"

#include "replay/delivery/report.h"
#include "replay/state/table.h"
#include "replay/world/clock.h"
#include "replay/world/faults.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

#define LATENESS_MAX (30 * SECOND)
#define CALLS_SKIPPED_MAX 4096

struct socket {
  int fd, error;      /* that is what each call on it fails with by now, or 0 */
  struct writer rest; /* of a read that was split */
  size_t taken;
};

static struct table *sockets;

static struct table_key key_of(const void *socket) {
  return (struct table_key){(unsigned)((const struct socket *)socket)->fd};
}

static struct socket *socket_on(int fd) {
  return sockets ? *table_slot(sockets, (struct table_key){(unsigned)fd}, key_of) : NULL;
}

static struct socket *note_socket(int fd) {
  struct socket *socket = socket_on(fd);
  if (!socket) {
    *(socket = tb__allocate(sizeof *socket)) = (struct socket){fd};
    tb__table_put(&sockets, key_of(socket), socket, key_of);
  }
  return socket;
}

static uint64_t happens(const char *site) {
  return tb__fault_happens(FAULT_NET, tb__in_flight.served, site);
}

static bool receives(long number) {
  return number == SYS_read || number == SYS_readv || number == SYS_recvfrom || number == SYS_recvmsg;
}

static bool sends(long number) {
  return number == SYS_write || number == SYS_writev || number == SYS_sendto || number == SYS_sendmsg;
}

/* The recording goes on with the same connection up to its close. Were the run to connect again, it would want what
 * follows that. */
static void skip_rest_of_connection(const struct kernel_call *close_call) {
  struct actor_history *history = tb__in_flight.served->history;
  struct recorded_event *event = history ? history->details.first : NULL;
  for (int skipped = 0; event && skipped < CALLS_SKIPPED_MAX; event = event->next, skipped++)
    if (event->entry.detail % DETAIL_KINDS == DETAIL_KERNEL_CALL &&
        tb__kernel_call_fits(event_data(event), close_call)) {
      history->details.first = event->next;
      return;
    }
}

static bool answer_poll(struct kernel_call *call) {
  struct pollfd *polled = to_pointer(call->arguments[0]), *end = polled + (unsigned)call->arguments[1];
  long ready = 0;
  for (int fills = 0; fills < 2 && (!fills || ready); fills++)
    for (struct pollfd *each = polled; each < end; each++) {
      const struct socket *socket = socket_on(each->fd);
      int events = !socket ? 0 : socket->error ? POLLERR | POLLHUP : socket->rest.size ? each->events & POLLIN : 0;
      ready += !fills && events;
      if (fills)
        each->revents = (short)events;
    }
  call->result = ready;
  return ready;
}

static long take_rest(struct socket *socket, const struct kernel_call *call) {
  size_t size = smaller(socket->rest.size - socket->taken, (size_t)call->arguments[2]);
  memcpy(to_pointer(call->arguments[1]), socket->rest.data + socket->taken, size);
  if (call->number == SYS_recvfrom && call->arguments[3] & MSG_PEEK)
    return (long)size;
  if ((socket->taken += size) == socket->rest.size)
    socket->taken = socket->rest.size = 0;
  return (long)size;
}

static bool break_connection(struct kernel_call *call, struct socket *socket, const char *site, int error) {
  if (!happens(site))
    return false;
  socket->error = error;
  call->result = -error;
  tb__fault_tell(call->spec.name, "failed with %s (%s)", error == ECONNRESET ? "ECONNRESET" : "ECONNREFUSED",
                 actor_name(tb__running_actor));
  return true;
}

static bool on_broken(struct kernel_call *call, struct socket *socket) {
  if (call->number == SYS_close) {
    skip_rest_of_connection(call);
    socket->error = 0;
    call->result = 0;
    return true;
  }
  call->result = call->number == SYS_shutdown ? -ENOTCONN : -socket->error;
  return call->number == SYS_shutdown || call->number == SYS_connect || receives(call->number) || sends(call->number);
}

bool tb__socket_fault(struct kernel_call *call) {
  long number = call->number;
  int fd = (int)call->arguments[0];
  if (LIKELY(!sockets && !(tb__plan.faults & FAULT_NET)))
    return false;
  if (number == SYS_poll || number == SYS_ppoll)
    return answer_poll(call);
  bool is_socket_call = number == SYS_connect || number == SYS_recvfrom || number == SYS_recvmsg ||
                        number == SYS_sendto || number == SYS_sendmsg;
  struct socket *socket = is_socket_call ? note_socket(fd) : socket_on(fd);
  if (!socket)
    return false;
  if (socket->error && number != SYS_close)
    return on_broken(call, socket);
  if (number == SYS_close) {
    bool was_broken = socket->error && on_broken(call, socket);
    free(socket->rest.data);
    tb__table_remove(&sockets, table_slot(sockets, key_of(socket), key_of), key_of);
    free(socket);
    return was_broken;
  }
  if (socket->rest.size && (number == SYS_read || number == SYS_recvfrom)) {
    call->result = take_rest(socket, call);
    return true;
  }
  if (number == SYS_connect)
    return break_connection(call, socket, "refusal", ECONNREFUSED);
  return (receives(number) || sends(number)) && break_connection(call, socket, "reset", ECONNRESET);
}

/* Only a stream can be split, and a call that asks who sent it may be for a datagram. */
void tb__socket_fault_after(struct kernel_call *call) {
  if (LIKELY(!(tb__plan.faults & FAULT_NET)) || call->result <= 0)
    return;
  if (call->number == SYS_accept || call->number == SYS_accept4)
    note_socket((int)call->result);
  struct socket *socket = receives(call->number) ? socket_on((int)call->arguments[0]) : NULL;
  uint64_t chance = socket ? happens("late data") : 0;
  if (chance) {
    int64_t delay = tb__fault_delay(chance, LATENESS_MAX);
    tb__virtual_clock_advance(tb__in_flight.now + delay);
    tb__fault_tell(call->spec.name, "waited %.3f s longer (%s)", (double)delay / SECOND, actor_name(tb__running_actor));
  }
  bool is_plain =
      call->number == SYS_read || (call->number == SYS_recvfrom && !call->arguments[3] && !call->arguments[4]);
  if (!socket || !is_plain || call->result < 2 || !(chance = happens("split")))
    return;
  long whole = call->result;
  call->result = 1 + (long)(chance % (uint64_t)(whole - 1));
  uint8_t *rest = (uint8_t *)to_pointer(call->arguments[1]) + call->result;
  tb__write_bytes(&socket->rest, rest, (size_t)(whole - call->result));
  tb__fault_tell(call->spec.name, "got only %ld of %ld bytes, and the rest came later (%s)", call->result, whole,
                 actor_name(tb__running_actor));
}
