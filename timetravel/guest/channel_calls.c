#include "timetravel/guest/channel_calls.h"

#include "replay/delivery/report.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/wake.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

#define CAPACITY ((uint64_t)1 << 20) /* the most that a program can ask for */

bool tb__is_own(const struct descriptor *descriptor) {
  return descriptor->peer && descriptor->kind != DESCRIPTOR_CLOSED && !tb__object(descriptor->object)->is_foreign;
}

static uint64_t unread_in(const struct object *object) {
  return object->written - smaller(object->written, object->read);
}

/* Another process may hold the other end too. Then only the recording can tell that it has let go. */
static bool has_ended(const struct descriptor *end) {
  struct pair_state pair = tb__pair_state(end);
  return end->kind == DESCRIPTOR_CHANNEL && end->socket_type != SOCK_DGRAM &&
         (pair.is_shut_in || (pair.is_alone && (!pair.is_shared || tb__object(end->object)->is_read_to_end)));
}

static bool has_lost_reader(const struct descriptor *end) {
  struct pair_state pair = tb__pair_state(end);
  return end->kind == DESCRIPTOR_CHANNEL && pair.is_alone && !pair.is_shared;
}

static bool is_full(const struct descriptor *end) {
  return end->kind == DESCRIPTOR_CHANNEL && !tb__pair_state(end).is_alone &&
         unread_in(tb__object(end->peer)) >= CAPACITY;
}

int tb__channel_refusal(const struct descriptor *end) {
  if (has_lost_reader(end) || tb__pair_state(end).is_shut_out)
    return end->socket_type == SOCK_DGRAM && has_lost_reader(end) ? ECONNREFUSED : EPIPE;
  return end->is_prompt && is_full(end) ? EAGAIN : 0;
}

uint32_t tb__channel_events(const struct descriptor *end) {
  uint32_t events = (unread_in(tb__object(end->object)) ? POLLIN : 0) | (is_full(end) ? 0 : POLLOUT);
  if (end->writes_to_pipe)
    return events | (has_lost_reader(end) ? POLLERR : 0);
  if (!has_ended(end))
    return events;
  return events | (end->socket_type ? POLLIN | POLLRDHUP : 0) | (tb__pair_state(end).is_alone ? POLLHUP : 0);
}

size_t tb__channel_bytes_ready(const struct descriptor *end) {
  const struct object *object = tb__object(end->object);
  return keeps_writes_apart(end) && object->queue.first ? object->queue.first->size : unread_in(object);
}

/* ---- Receiving ---- */

static const struct piece *known(const struct piece *piece) {
  if (!piece || !piece->at)
    tb__run_end(VERDICT_LEFT, "reads more of a pipe than the recording has");
  return piece;
}

/* Each of these three returns how much is used up. */

static uint64_t give_packet(struct guest_thread *thread, const struct piece *packet) {
  struct kernel_call *call = &thread->call;
  if (packet->may_be_longer && (receiving_flags(call) & MSG_TRUNC || tb__bytes_wanted(call) > packet->size))
    tb__run_end(VERDICT_LEFT, "reads more of a packet than the recording has");
  size_t given = tb__give_bytes(thread, packet->at, packet->size);
  call->result = (long)(receiving_flags(call) & MSG_TRUNC ? packet->size : given);
  if (call->number == SYS_recvmsg && given < packet->size)
    ((struct msghdr *)to_pointer(call->arguments[1]))->msg_flags = MSG_TRUNC;
  return 1;
}

static uint64_t give_stream(struct guest_thread *thread, const struct piece *piece, size_t size) {
  struct writer bytes = {0};
  for (; bytes.size < size; piece = piece->next) {
    const uint8_t *at = known(piece)->at;
    tb__write_bytes(&bytes, at, smaller(piece->size, size - bytes.size));
  }
  thread->call.result = size ? (long)tb__give_bytes(thread, bytes.data, size) : 0;
  free(bytes.data);
  return size;
}

static uint64_t give_count(struct guest_thread *thread, uint64_t count) {
  thread->call.result = (long)tb__give_bytes(thread, &count, sizeof count);
  return count;
}

bool tb__channel_receive(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  const struct descriptor *end = tb__descriptor(call->arguments[0]);
  struct object *object = tb__object(end->object);
  if (object->is_opaque || call->number == SYS_recvmmsg)
    tb__run_end(VERDICT_LEFT, "reads a pipe of its own that free runs cannot simulate");
  uint64_t unread = unread_in(object), room = tb__bytes_wanted(call);
  bool wants_all = receiving_flags(call) & MSG_WAITALL && !keeps_writes_apart(end) && tb__call_may_wait(call);
  call->result = 0;
  if (!unread || (wants_all && unread < room && !has_ended(end)))
    return has_ended(end);
  uint64_t used = end->kind == DESCRIPTOR_COUNTER ? give_count(thread, end->is_semaphore ? 1 : unread)
                  : keeps_writes_apart(end)       ? give_packet(thread, known(object->queue.first))
                                                  : give_stream(thread, object->queue.first, smaller(unread, room));
  if (receiving_flags(call) & MSG_PEEK)
    return true;
  tb__pieces_drop(&object->queue, used);
  object->read += used;
  return true;
}
