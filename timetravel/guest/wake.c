#include "timetravel/guest/wake.h"

#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/descriptors.h"
#include "timetravel/guest/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/wait.h>

static char name[96] = "wake";
tb_message tb__wake_message = {name, sizeof(struct wake), 0, (const tb_field_[]){{0}}};

static void find_polled(struct wake *wake, const struct pollfd *polled) {
  while (!polled->revents)
    polled++;
  wake->fd = polled->fd;
  wake->readiness = (uint16_t)polled->revents;
}

static void find_selected(struct wake *wake, const long arguments[6]) {
  static const uint32_t meanings[] = {POLLIN, POLLOUT, POLLPRI};
  for (int fd = 0; fd < (int)smaller((unsigned)arguments[0], FD_SETSIZE) && !wake->readiness; fd++)
    for (size_t i = 0; i < COUNT(meanings); i++)
      if (arguments[1 + i] && FD_ISSET(fd, (const fd_set *)to_pointer(arguments[1 + i]))) {
        wake->fd = fd;
        wake->readiness |= meanings[i];
      }
}

bool tb__call_may_wait(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  const struct descriptor *descriptor = tb__descriptor(arguments[0]);
  if (is_receiving(call->number) || is_accepting(call->number) || call->number == SYS_connect)
    return !(receiving_flags(call) & MSG_DONTWAIT) && descriptor->kind != DESCRIPTOR_FILE && !descriptor->is_prompt;
  switch (call->number) {
  case SYS_futex:
    return awaits_futex(call) || (arguments[1] & FUTEX_CMD_MASK) == FUTEX_LOCK_PI;
  case SYS_wait4:
    return !(arguments[2] & WNOHANG);
  case SYS_waitid:
    return !(arguments[3] & WNOHANG);
  case SYS_fsync:
  case SYS_fdatasync:
  case SYS_sched_yield:
    return true;
  default:
    return call->spec.traits & CALL_WAITS;
  }
}

struct wake tb__wake_by(const struct kernel_call *call) {
  long number = call->number;
  const struct epoll_event *event = to_pointer(call->arguments[1]);
  struct wake wake = {(uint16_t)number, true, .fd = -1, .result = (int32_t)call->result};
  if (is_receiving(number) || is_accepting(number) || number == SYS_connect) {
    wake.fd = (int)call->arguments[0];
  } else if (is_epoll(number) && call->result > 0) {
    wake.fd = tb__descriptor_of(event->data.u64);
    wake.readiness = event->events;
  } else if (is_poll(number) && call->result > 0) {
    find_polled(&wake, to_pointer(call->arguments[0]));
  } else if (is_select(number) && call->result > 0) {
    find_selected(&wake, call->arguments);
  } else if (number != SYS_futex && !awaits_readiness(number)) {
    wake.result = 0; /* it is not shown, and would only fill the trace */
  }
  return wake;
}

static const char *readiness_in_words(uint32_t readiness) {
  return readiness & POLLERR                         ? "failed"
         : readiness & POLLIN && readiness & POLLOUT ? "readable and writable"
         : readiness & (POLLIN | POLLPRI)            ? "readable"
         : readiness & POLLOUT                       ? "writable"
                                                     : "closed";
}

static void name_readiness(const char *call, const struct wake *wake) {
  char more[32] = "";
  if (wake->result > 1)
    snprintf(more, sizeof more, ", and %d more", wake->result - 1);
  if (!wake->result)
    snprintf(name, sizeof name, "%s: timed out", call);
  else if (wake->fd < 0)
    snprintf(name, sizeof name, "%s: %d ready", call, wake->result);
  else
    snprintf(name, sizeof name, "%s: fd %d %s%s", call, wake->fd, readiness_in_words(wake->readiness), more);
}

void tb__wake_name(const struct wake *wake) {
  const char *call = tb__call_spec(wake->call, (long[6]){0}).name;
  const char *error = wake->result < 0 ? strerrorname_np(-wake->result) : NULL;
  if (wake->signal)
    snprintf(name, sizeof name, "signal %d", wake->signal);
  else if (wake->call == GUEST_START)
    snprintf(name, sizeof name, "thread start");
  else if (wake->call == GUEST_LOCK || wake->call == GUEST_MANY_LOCKS)
    snprintf(name, sizeof name, "going on to a lock");
  else if (!call)
    snprintf(name, sizeof name, "going on");
  else if (wake->call == SYS_futex)
    snprintf(name, sizeof name, "futex: %s", wake->result == -ETIMEDOUT ? "timed out" : "going on");
  else if (error)
    snprintf(name, sizeof name, "%s: %s", call, error);
  else if (awaits_readiness(wake->call))
    name_readiness(call, wake);
  else if (is_receiving(wake->call) && wake->call != SYS_recvmmsg)
    snprintf(name, sizeof name, "%s: %d bytes from fd %d", call, wake->result, wake->fd);
  else if (wake->fd >= 0)
    snprintf(name, sizeof name, "%s: fd %d", call, wake->fd);
  else
    snprintf(name, sizeof name, "%s: done", call);
}
