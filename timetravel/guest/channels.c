#include "timetravel/guest/channels.h"

#include "timetravel/guest/call_kinds.h"

#define EXCHANGES_TRIED 64

static bool is_own_read(const struct record *record) {
  return record->peer && tb__is_input(record) && record->amount && !tb__object(record->object)->is_foreign;
}

/* ---- Writing and reading ---- */

static void append(void *writer, void *bytes, size_t size) {
  tb__write_bytes(writer, bytes, size);
}

static void put_in(const struct descriptor *end, const struct kernel_call *call) {
  struct object *peer = tb__object(end->peer);
  struct writer bytes = {0};
  peer->written += tb__amount_moved(end, call);
  peer->is_opaque |= peer->is_foreign || (call->number == SYS_sendmsg && has_control_data(call));
  peer->is_foreign = false;
  peer->queue.are_packets = keeps_writes_apart(end);
  if (end->kind == DESCRIPTOR_CHANNEL)
    tb__each_sent(call, append, &bytes);
  tb__pieces_add(&peer->queue, bytes.data, bytes.size);
}

static void take_out(const struct record *record) {
  struct object *object = tb__object(record->object);
  struct reader rest = tb__pieces_take(&object->queue, record->data);
  object->is_opaque |= record->kind == DESCRIPTOR_CHANNEL && rest.at < rest.end;
  object->read += record->amount;
}

/* ---- Calls that are made early ---- */

/* If the thread's write is one that succeeds, marks it as made and gives it with its result. */
static bool send_early(struct guest_thread *thread, const struct record *next, struct kernel_call *made) {
  *made = thread->call;
  if (!is_sending(made->number) || !thread->end.peer)
    return false;
  const struct record *record = tb__next_record_of(thread, next);
  if (record && (record->is_signal || record->result <= 0))
    return false;
  made->result = record ? record->result : (long)tb__bytes_offered(made);
  thread->free.is_made = true;
  thread->free.made = record;
  return true;
}

/* If what the thread is going to read is there already; and with `first`, only if it begins with that piece. */
static bool receive_early(struct guest_thread *thread, const struct record *next, const struct piece *first) {
  if (thread->free.is_made || !is_receiving(thread->call.number) || !thread->end.peer ||
      thread->end.kind != DESCRIPTOR_CHANNEL)
    return false;
  const struct object *object = tb__object(thread->end.object);
  const struct record *record = object->queue.first ? tb__next_record_of(thread, next) : NULL;
  if (!record || !is_own_read(record) || (first && tb__pieces_find(&object->queue, record->data) != first) ||
      !tb__pieces_hold(&object->queue, record->data))
    return false;
  take_out(record);
  thread->free.is_made = true;
  thread->free.made = record;
  return true;
}

/* If the read passes over some piece, then another thread may have taken that. */
static void follow_read(const struct record *record) {
  const struct pieces *queue = &tb__object(record->object)->queue;
  for (struct guest_thread *other = NULL;
       queue->first && tb__pieces_find(queue, record->data) != queue->first && (other = tb__guest_thread_after(other));)
    if (other != record->thread && receive_early(other, record + 1, queue->first))
      other = NULL;
  take_out(record);
}

void tb__channels_leave(struct guest_thread *thread, const struct record *next) {
  struct kernel_call made;
  if (send_early(thread, next, &made))
    put_in(&thread->end, &made);
}

void tb__channels_follow(const struct guest_thread *thread, const struct record *record) {
  const struct kernel_call *call = &thread->call;
  if (thread->free.is_made || has_failed(call->result))
    return;
  if (is_sending(call->number) && thread->end.peer)
    put_in(&thread->end, call);
  else if (record && is_own_read(record))
    follow_read(record);
  else if (tb__kind_made_by(call) == DESCRIPTOR_COUNTER)
    tb__object(tb__descriptors.next_object)->written = (unsigned)call->arguments[0];
}

/* ---- What was there at the start ---- */

/* A read that has had more than the program has put there shows that others write too. */
static void survey_read(const struct record *record) {
  struct object *object = tb__object(record->object);
  struct object_start *start = &object->start;
  start->gain -= (int64_t)record->amount;
  start->is_shared |= record->is_shared;
  object->is_read_to_end |= !record->result;
  object->is_opaque |= record->has_control || record->number == SYS_recvmmsg ||
                       (record->amount && start->amount + start->gain + (int64_t)record->under_way < 0);
}

/* The descriptors tell how much was there. The writes that were under way count as made. */
static void find_amounts(void) {
  struct kernel_call made;
  for (int fd = 0; fd < tb__descriptors.end; fd++) {
    const struct descriptor *end = tb__descriptor(fd);
    if (!end->peer || end->kind == DESCRIPTOR_CLOSED)
      continue;
    struct object *object = tb__object(end->object);
    object->start.amount = tb__pair_state(end).unread;
    object->queue.are_packets = object->start.later.are_packets = keeps_writes_apart(end);
  }
  EACH_RECORD(record) {
    if (record->peer && is_sending(record->number) && record->amount) {
      tb__object(record->peer)->start.has_writes = true;
      tb__object(record->peer)->start.gain += (int64_t)record->amount;
    } else if (record->peer && tb__is_input(record)) {
      survey_read(record);
    } else if (record->number == SYS_eventfd || record->number == SYS_eventfd2) {
      tb__object(record->made)->start.gain += (int64_t)record->amount;
    }
  }
  EACH_GUEST_THREAD(thread) {
    if (send_early(thread, tb__script.records, &made)) {
      tb__object(thread->end.peer)->start.has_writes = true;
      tb__object(thread->end.peer)->start.amount += (int64_t)tb__amount_moved(&thread->end, &made);
    }
  }
}

static void find_foreign(void) {
  EACH_RECORD(record) {
    struct object *object = record->peer ? tb__object(record->object) : NULL;
    if (object && !object->start.has_writes)
      object->is_foreign = object->is_opaque || (object->start.is_shared && object->is_read_to_end);
  }
}

/* No later write has this data, so it was there at the start. Then one of those writes has overtaken it, and was taken
 * for it. */
static bool exchange(struct object *object, struct reader *data) {
  const struct piece *later = object->start.later.first;
  for (unsigned tries = 0; later && tries < EXCHANGES_TRIED; later = later->next, tries++) {
    struct piece *mistaken =
        later->size <= (size_t)(data->end - data->at) ? tb__pieces_isolate(&object->queue, later) : NULL;
    if (mistaken) {
      mistaken->at = data->at;
      data->at += later->size;
      tb__pieces_take(&object->start.later, (struct reader){later->at, later->at + later->size});
      return true;
    }
  }
  return false;
}

/* It is what the first reads have had. */
static void learn_from(const struct record *record) {
  struct object *object = tb__object(record->object);
  struct reader data = record->data;
  uint64_t amount = smaller(record->amount, (uint64_t)object->start.amount - object->written);
  size_t size = amount && object->queue.are_packets ? (size_t)(data.end - data.at) : amount;
  tb__pieces_add(&object->queue, data.at, size);
  data.at += size;
  object->written += amount;
  if (size)
    object->queue.last->may_be_longer = record->fills_buffers;
  do
    data = tb__pieces_take(&object->start.later, data);
  while (data.at < data.end && exchange(object, &data));
  if (data.at < data.end)
    tb__pieces_drop(&object->start.later, SIZE_MAX);
}

static bool is_made(const struct record *record) {
  return tb__guest_has_thread(record->thread) && record->thread->free.made == record;
}

/* Its call may have taken effect or not, and the script ends before that shows. Then later writes cannot be told from
 * what was there. */
static void look_for_straggler(const struct guest_thread *thread) {
  if (!thread->end.peer || thread->end.kind != DESCRIPTOR_CHANNEL || tb__next_record_of(thread, tb__script.records))
    return;
  struct object *object = tb__object(is_sending(thread->call.number) ? thread->end.peer : thread->end.object);
  object->is_opaque |= object->start.later.first != NULL;
}

static void find_contents(void) {
  EACH_RECORD(record) {
    if (record->kind == DESCRIPTOR_CHANNEL && is_sending(record->number) && record->amount && !is_made(record) &&
        tb__object(record->peer)->start.amount > 0)
      tb__pieces_add(&tb__object(record->peer)->start.later,
                     record->data.at < record->data.end ? record->data.at : NULL, (size_t)record->result);
  }
  EACH_GUEST_THREAD(thread) {
    look_for_straggler(thread);
  }
  EACH_RECORD(record) {
    if (record->kind == DESCRIPTOR_CHANNEL && is_own_read(record) && tb__object(record->object)->start.amount > 0)
      learn_from(record);
  }
}

void tb__channels_begin(void) {
  find_amounts();
  find_foreign();
  find_contents();
  for (int fd = 0; fd < tb__descriptors.end; fd++) {
    const struct descriptor *descriptor = tb__descriptor(fd);
    struct object *object = tb__object(descriptor->object);
    if (descriptor->kind == DESCRIPTOR_CLOSED || object->is_foreign || object->start.amount <= 0)
      continue;
    if (descriptor->kind == DESCRIPTOR_CHANNEL)
      tb__pieces_add(&object->queue, NULL, (uint64_t)object->start.amount - object->written);
    object->written = (uint64_t)object->start.amount;
  }
  EACH_GUEST_THREAD(thread) {
    receive_early(thread, tb__script.records, NULL);
  }
}
