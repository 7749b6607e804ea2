#include "timetravel/guest/objects.h"

#include "replay/delivery/report.h"
#include "replay/state/table.h"
#include "timetravel/guest/call_kinds.h"

#include <errno.h>
#include <sys/socket.h>

/* A client waits for the answer before it asks again; but the answer may have gone out sooner than it did. */
#define ANSWER_PATIENCE_TURNS 256

struct horizon tb__horizon;

static struct table *objects;

static struct table_key key_of(const void *object) {
  return (struct table_key){((const struct object *)object)->id};
}

struct object *tb__object(uint32_t id) {
  struct object *object = objects ? *table_slot(objects, (struct table_key){id}, key_of) : NULL;
  if (!object) {
    (object = tb__allocate(sizeof *object))->id = id;
    tb__table_put(&objects, key_of(object), object, key_of);
  }
  return object;
}

/* ---- From the script ---- */

bool tb__is_input(const struct record *record) {
  return record->object && record->kind != DESCRIPTOR_FILE &&
         (is_receiving(record->number) || is_accepting(record->number)) && record->result != -EAGAIN &&
         record->result != -EINTR && (record->result <= 0 || record->amount);
}

void tb__objects_begin(void) {
  EACH_RECORD(record) {
    struct object *object = record->object ? tb__object(record->object) : NULL;
    if (object && (is_sending(record->number) || record->number == SYS_sendfile)) {
      object->has_answered = true;
    } else if (object && tb__is_input(record)) {
      record->follows_answer = object->has_answered;
      object->has_answered = false;
    }
  }
  for (struct record *record = tb__script.records + tb__script.count; record-- > tb__script.records;) {
    struct object *object = tb__object(record->object);
    object->has_answered = false;
    if (tb__is_input(record) && (!record->peer || object->is_foreign)) {
      record->next = (struct record *)object->input;
      object->input = record;
    }
  }
}

/* ---- Reading ---- */

const struct record *tb__input_of(const struct object *object) {
  const struct record *input = object->input;
  if (!input || tb__horizon.is_at_end)
    return input;
  bool must_wait = input->follows_answer && !object->has_answered && !object->taken;
  return input->turn + (must_wait ? ANSWER_PATIENCE_TURNS : 0) < tb__horizon.turn &&
                 tb__horizon.step >= object->late_until
             ? input
             : NULL;
}

bool tb__is_readable(const struct object *object) {
  return object->has_ended || object->is_reset || tb__input_of(object);
}

void tb__input_is_taken(struct object *object) {
  object->has_ended |= !object->input->result && object->input->kind != DESCRIPTOR_MESSAGES;
  object->input = object->input->next;
  object->taken = 0;
  object->has_answered = false;
}

static void fill(void *data, void *bytes, size_t size) {
  tb__read_bytes(data, bytes, size);
}

size_t tb__give_bytes(const struct guest_thread *thread, const void *bytes, size_t size) {
  const struct kernel_call *call = &thread->call;
  struct reader data = {bytes, (const uint8_t *)bytes + size};
  tb__each_received(call, thread->free.falls_short ? (size + 1) / 2 : size, fill, &data);
  if (call->number == SYS_recvfrom && call->arguments[4] && call->arguments[5])
    *(socklen_t *)to_pointer(call->arguments[5]) = 0;
  struct msghdr *message = call->number == SYS_recvmsg ? to_pointer(call->arguments[1]) : NULL;
  if (message)
    *message = (struct msghdr){message->msg_name, 0, message->msg_iov, message->msg_iovlen, message->msg_control};
  return (size_t)(data.at - (const uint8_t *)bytes);
}

static void take_input(struct guest_thread *thread, struct object *object, const struct record *input) {
  struct kernel_call *call = &thread->call;
  size_t size = (size_t)(input->data.end - input->data.at);
  bool is_whole = input->kind == DESCRIPTOR_MESSAGES || input->kind == DESCRIPTOR_COUNTER;
  if (call->number == input->number && (is_whole ? call->number != SYS_read : input->result < 0))
    tb__kernel_call_apply(&(struct reader){input->detail.at, input->detail.end}, call);
  else if (call->number == SYS_recvmmsg || input->number == SYS_recvmmsg)
    tb__run_end(VERDICT_LEFT, "receives with another call than it did");
  else
    call->result = input->result < 0
                       ? input->result
                       : (long)tb__give_bytes(thread, input->data.at + object->taken, size - object->taken);
  if (receiving_flags(call) & MSG_PEEK)
    return;
  object->taken += call->result > 0 ? (size_t)call->result : 0;
  if (is_whole || object->taken >= size)
    tb__input_is_taken(object);
}

bool tb__object_receive(struct guest_thread *thread) {
  struct object *object = tb__object(tb__descriptor(thread->call.arguments[0])->object);
  if (object->is_reset || (object->has_ended && !object->input))
    thread->call.result = 0;
  else if (tb__input_of(object))
    take_input(thread, object, tb__input_of(object));
  else
    return false;
  return true;
}

/* ---- Writing ---- */

void tb__object_send(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  const struct descriptor *descriptor = tb__descriptor(call->arguments[0]);
  uint64_t size = descriptor->kind == DESCRIPTOR_COUNTER ? sizeof size : tb__bytes_offered(call);
  call->result =
      tb__object(descriptor->object)->is_reset ? -EPIPE : (long)(thread->free.falls_short ? (size + 1) / 2 : size);
}

static void follow_sending(const struct kernel_call *call, const struct descriptor *descriptor) {
  struct object *object = tb__object(descriptor->object);
  uint64_t offered = call->number == SYS_sendfile ? (uint64_t)call->arguments[3] : tb__bytes_offered(call);
  object->has_answered = call->result > 0 && (uint64_t)call->result >= offered;
  object->owes_room |= !object->has_answered;
  if (descriptor->kind == DESCRIPTOR_FILE)
    object->hash = tb__hash_sent(object->hash, call);
}

void tb__objects_follow(const struct kernel_call *call, const struct record *record) {
  if (is_sending(call->number) || call->number == SYS_sendfile) {
    follow_sending(call, tb__descriptor(call->arguments[0]));
  } else if (call->number == SYS_epoll_ctl) {
    tb__object(tb__descriptor(call->arguments[2])->object)->seen = 0;
    tb__object(tb__descriptor(call->arguments[2])->object)->owes_room = true;
  } else if (record && tb__object(record->object)->input == record) {
    tb__input_is_taken(tb__object(record->object));
  }
}
