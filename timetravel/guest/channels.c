#include "timetravel/guest/channels.h"

#include "timetravel/guest/call_kinds.h"

#define EXCHANGES_TRIED 64

static bool is_own_read(const struct record *record) {
  return tb__is_input(record) && record->amount && tb__object(record->object)->is_own;
}

/* ---- Writing and reading ---- */

static void append(void *writer, void *bytes, size_t size) {
  tb__write_bytes(writer, bytes, size);
}

static void put_in(const struct descriptor *end, const struct kernel_call *call) {
  struct object *peer = tb__object(end->peer);
  struct writer bytes = {0};
  peer->written += tb__amount_moved(end, call);
  if (end->kind == DESCRIPTOR_CHANNEL)
    tb__each_sent(call, append, &bytes);
  tb__pieces_add(&peer->queue, bytes.data, bytes.size);
}

static void take_out(const struct record *record) {
  struct object *object = tb__object(record->object);
  struct reader rest = tb__pieces_take(&object->queue, record->data);
  tb__pieces_drop(&object->queue, (size_t)(rest.end - rest.at));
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
  if (!record || !is_own_read(record) || object->read + record->amount > object->written)
    return false;
  const struct piece *piece = tb__pieces_find(&object->queue, record->data);
  if (!piece || (first && piece != first))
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
  else if (tb__kind_made_by(call) == DESCRIPTOR_COUNTER && !tb__object(tb__descriptors.next_object)->input)
    tb__object(tb__descriptors.next_object)->written = (unsigned)call->arguments[0];
}

/* ---- What was there at the start ---- */

/* The descriptors tell how much, unless another process has written too. But no read can have had more than was there.
 * The writes that were under way count as made. */
static void find_amounts(void) {
  struct kernel_call made;
  for (int fd = 0; fd < tb__descriptors.end; fd++)
    if (tb__descriptor(fd)->peer && tb__descriptor(fd)->kind != DESCRIPTOR_CLOSED)
      tb__object(tb__descriptor(fd)->object)->start.amount = tb__unread(tb__descriptor(fd));
  EACH_RECORD(record) {
    if (record->peer && is_sending(record->number) && record->amount) {
      tb__object(record->peer)->is_own = true;
      tb__object(record->peer)->start.gain += (int64_t)record->amount;
    } else if (record->peer && tb__is_input(record) && record->amount) {
      struct object_start *start = &tb__object(record->object)->start;
      start->gain -= (int64_t)record->amount;
      int64_t least = -start->gain - (int64_t)record->under_way;
      start->amount = least > start->amount ? least : start->amount;
    }
  }
  EACH_GUEST_THREAD(thread) {
    if (send_early(thread, tb__script.records, &made)) {
      tb__object(thread->end.peer)->is_own = true;
      tb__object(thread->end.peer)->start.amount += (int64_t)tb__amount_moved(&thread->end, &made);
    }
  }
}

static uint8_t *find_equal(const struct pieces *queue, const struct piece *sought) {
  const uint8_t *found = NULL;
  for (const struct piece *piece = queue->first; sought->at && piece; piece = piece->next)
    for (size_t at = 0; at + sought->size <= piece->size; at += sought->size)
      found = memcmp(piece->at + at, sought->at, sought->size) == 0 ? piece->at + at : found;
  return (uint8_t *)found;
}

/* No later write has this data, so it was there at the start. Then one of those writes has overtaken it, and was taken
 * for it. */
static bool exchange(struct object *object, struct reader *data) {
  const struct piece *later = object->start.later.first;
  for (unsigned tries = 0; later && tries < EXCHANGES_TRIED; later = later->next, tries++) {
    uint8_t *mistaken = later->size <= (size_t)(data->end - data->at) ? find_equal(&object->queue, later) : NULL;
    if (mistaken) {
      tb__read_bytes(data, mistaken, later->size);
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
  size_t size = smaller(data.end - data.at, (uint64_t)object->start.amount - object->written);
  uint8_t *copy = size ? tb__allocate(size) : NULL;
  if (copy)
    tb__read_bytes(&data, copy, size);
  tb__pieces_add(&object->queue, copy, size);
  object->written += size;
  do
    data = tb__pieces_take(&object->start.later, data);
  while (data.at < data.end && exchange(object, &data));
  if (data.at < data.end)
    tb__pieces_drop(&object->start.later, SIZE_MAX);
}

static bool is_made(const struct record *record) {
  return tb__guest_has_thread(record->thread) && record->thread->free.made == record;
}

static void find_contents(void) {
  EACH_RECORD(record) {
    if (record->kind == DESCRIPTOR_CHANNEL && is_sending(record->number) && !is_made(record) &&
        tb__object(record->peer)->start.amount > 0)
      tb__pieces_add(&tb__object(record->peer)->start.later,
                     record->data.at < record->data.end ? record->data.at : NULL, record->amount);
  }
  EACH_RECORD(record) {
    if (record->kind == DESCRIPTOR_CHANNEL && is_own_read(record) && tb__object(record->object)->start.amount > 0)
      learn_from(record);
  }
}

void tb__channels_begin(void) {
  find_amounts();
  find_contents();
  for (int fd = 0; fd < tb__descriptors.end; fd++) {
    const struct descriptor *descriptor = tb__descriptor(fd);
    struct object *object = tb__object(descriptor->object);
    if (descriptor->kind == DESCRIPTOR_CLOSED || !object->is_own || object->start.amount <= 0)
      continue;
    if (descriptor->kind == DESCRIPTOR_CHANNEL)
      tb__pieces_add(&object->queue, NULL, (uint64_t)object->start.amount - object->written);
    object->written = (uint64_t)object->start.amount;
  }
  EACH_GUEST_THREAD(thread) {
    receive_early(thread, tb__script.records, NULL);
  }
}
