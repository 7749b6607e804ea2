#include "core/outside/dispatch.h"

#include "core/outside/signals.h"
#include "core/outside/watch.h"

#include <limits.h>
#include <net/if.h>
#include <sys/select.h>
#include <sys/socket.h>

#define RESULT_BIAS 4096 /* above every error */

static void note_rooms(struct kernel_call *call) {
  for (int place = 0; place < 6; place++) {
    enum argument_kind kind = call->spec.arguments[place].kind;
    if (kind == ARGUMENT_MEASURED && call->arguments[place] && call->arguments[place + 1])
      call->room = *(const socklen_t *)to_pointer(call->arguments[place + 1]);
    else if ((kind == ARGUMENT_READ_MESSAGE || kind == ARGUMENT_READ_MESSAGES) && call->arguments[place])
      call->room = ((const struct msghdr *)to_pointer(call->arguments[place]))->msg_namelen;
    else if (kind == ARGUMENT_INTERFACES && call->arguments[place])
      call->room = (unsigned)((const struct ifconf *)to_pointer(call->arguments[place]))->ifc_len;
    else if (kind == ARGUMENT_FD_SET)
      call->room = sizeof(fd_set); /* many a program passes its limit on descriptors as the count */
  }
}

static void hear(void *context, void *bytes, size_t size) {
  (void)context;
  tb__watcher->output(bytes, size);
}

static void count_bytes(void *count, void *bytes, size_t size) {
  (void)bytes;
  *(long *)count += (long)size;
}

static long bytes_offered(struct kernel_call call) {
  long count = 0;
  call.result = LONG_MAX;
  tb__each_sent(&call, count_bytes, &count);
  return count;
}

/* 0 if all was written; otherwise the result, folded into a number below 0. */
static int print_all(const struct lock_use *use) {
  struct kernel_call *call = use->context;
  long result = tb__watcher->kernel_call(call);
  return is_replaying() || (result >= 0 && result == bytes_offered(*call)) ? 0 : -(int)(result + RESULT_BIAS);
}

/* A replay makes such a write too, so it is only put in order, and recorded if it falls short. */
static long print_in_order(struct kernel_call *call) {
  static const struct lock_type type = {EVENT_OUTPUT, print_all, print_all};
  int shortfall = tb__watcher->take_lock(&(struct lock_use){&type, (void *)&type, .context = call});
  call->result = !shortfall ? bytes_offered(*call) : -(long)shortfall - RESULT_BIAS;
  tb__each_sent(call, hear, NULL);
  return call->result;
}

/* The C library asks the kernel for its addresses, and tries a local daemon, with calls that do not wait. */
static bool may_wait_long(const struct kernel_call *call) {
  const struct sockaddr *peer = call->number == SYS_connect ? to_pointer(call->arguments[1]) : NULL;
  return call->spec.traits & CALL_WAITS && call->number != SYS_recvmsg && !(peer && peer->sa_family == AF_UNIX);
}

void tb__kernel_call_prepare(struct kernel_call *call) {
  call->spec = tb__call_spec(call->number, call->arguments);
  note_rooms(call);
}

long tb__kernel_call(struct kernel_call *call) {
  tb__kernel_call_prepare(call);
  if (UNLIKELY(tb__watch.before_waiting) && may_wait_long(call))
    tb__watch.before_waiting();
  if (tb__kernel_call_prints(call) && !call->trap)
    return print_in_order(call);
  return tb__signals_take_call(call) ? call->result : tb__watcher->kernel_call(call);
}
