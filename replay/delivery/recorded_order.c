#include "replay/delivery/recorded_order.h"

#include "core/run/turn.h"
#include "replay/state/table.h"
#include "tracer/format/identity.h"

#include <turnback/io.h>

#define DATA_BYTES_MAX ((size_t)512 << 20)

struct recorded_order tb__recorded_order;

struct turn_group {
  struct table_key key;
  struct recorded_events events;
};

static struct table_key key_of_history(const void *history) {
  return (struct table_key){((const struct actor_history *)history)->id};
}

static struct table_key key_of_group(const void *group) {
  return ((const struct turn_group *)group)->key;
}

static struct table_key group_key(uint64_t actor, uint64_t sender, uint64_t resolver, uint64_t method) {
  return (struct table_key){blend(actor, sender), blend(resolver, method)};
}

struct actor_history *tb__history_of(uint64_t id) {
  return tb__recorded_order.histories
             ? *table_slot(tb__recorded_order.histories, (struct table_key){id}, key_of_history)
             : NULL;
}

static struct turn_group *group_at(struct table_key key) {
  return tb__recorded_order.groups ? *table_slot(tb__recorded_order.groups, key, key_of_group) : NULL;
}

struct recorded_events *tb__events_like(const struct actor *actor, const struct envelope *envelope) {
  uint64_t resolver = envelope_has_route(envelope) ? envelope_route(envelope)->promise->value->sender : 0;
  struct turn_group *group = group_at(
      group_key(actor_id(actor), envelope->sender, resolver, method_for(tb__worker, actor->class, envelope->message)));
  return group ? &group->events : NULL;
}

int64_t tb__event_value(const struct recorded_event *event) {
  struct reader data = event_data(event);
  return (int64_t)unzigzag(tb__read_number(&data));
}

int tb__event_error(const struct recorded_event *event) {
  struct reader data = event_data(event);
  tb__read_number(&data);
  return (int)(tb__read_number(&data) >> RESULT_ERRNO_SHIFT);
}

/* A system call's has no hash. */
static struct table_key key_of_answer(const void *answer) {
  const struct recorded_event *event = answer;
  struct reader data = event_data(event);
  return event->entry.kind == ENTRY_CALL ? (struct table_key){(uint64_t)tb__event_value(event), event->entry.hash + 1}
                                         : (struct table_key){tb__call_head_read(&data).number};
}

static const struct recorded_event *answer_at(struct table_key key) {
  return tb__recorded_order.answers ? *table_slot(tb__recorded_order.answers, key, key_of_answer) : NULL;
}

const struct recorded_event *tb__keyed_call(uint16_t hash, int64_t value) {
  return answer_at((struct table_key){(uint64_t)value, (uint64_t)hash + 1});
}

const struct recorded_event *tb__steady_call(long number) {
  return answer_at((struct table_key){(uint64_t)number});
}

static void add_answer(struct recorded_event *event) {
  if (!answer_at(key_of_answer(event)))
    tb__table_put(&tb__recorded_order.answers, key_of_answer(event), event, key_of_answer);
  else
    free(event);
}

#define ADD_EVENT(events, event, link) \
  (*((events)->first ? &(events)->last->link : &(events)->first) = (event), (events)->last = (event))

static struct recorded_event *new_event(struct entry entry) {
  struct recorded_event *event = tb__allocate(sizeof *event);
  *event =
      (struct recorded_event){.entry = entry, .place = tb__recorded_order.length, .data = tb__recorded_order.data.size};
  return event;
}

/* It grows as the data comes, so that a wrong size is damage and not a huge allocation. */
static enum status copy_data(struct merge *merge, uint64_t size) {
  for (size_t part; size; size -= part) {
    part = smaller(size, FRAME_BYTES_MAX);
    TRY(tb__merge_data(merge, tb__writer_reserve(&tb__recorded_order.data, part), part));
    tb__recorded_order.data.size += part;
  }
  return STATUS_OK;
}

static enum status copy_number(struct merge *merge, uint64_t *number) {
  TRY(tb__merge_number(merge, number));
  tb__write_number(&tb__recorded_order.data, *number);
  return STATUS_OK;
}

static enum status read_call(struct merge *merge, struct actor_history *history, struct entry step) {
  struct recorded_event *event = new_event(step);
  uint64_t value, bits, blob_size = 0;
  history->real_calls += !step.simulable;
  history->unmatched += !step.simulable;
  TRY(copy_number(merge, &value));
  TRY(copy_number(merge, &bits));
  if (bits & RESULT_HAS_BLOB)
    TRY(copy_number(merge, &blob_size));
  TRY(copy_data(merge, blob_size));
  TRY(copy_data(merge, step.output_size));
  event->size = tb__recorded_order.data.size - event->data;
  if (step.simulable && !step.output_size && unzigzag(value) / KEYED_MARK == 1) /* it may be keyed */
    add_answer(memcpy(new_event(step), event, sizeof *event));
  if (step.simulable &&
      (bits & RESULT_HAS_BLOB ||
       (unzigzag(value) + 1 <= 2 && (bits >> RESULT_ERRNO_SHIFT || step.output_size == sizeof(tb_file_info)))))
    tb__recorded_order.turns_with_files = tb__recorded_order.length + 1; /* it may be a tb_file_ call */
  ADD_EVENT(&history->calls, event, next);
  history->first_call = history->calls.first;
  return STATUS_OK;
}

/* Only a call that a run could not make up is kept. */
static enum status read_detail(struct merge *merge, struct actor_history *history, struct entry step) {
  size_t start = tb__recorded_order.data.size;
  TRY(copy_data(merge, step.detail / DETAIL_KINDS));
  struct reader detail = {tb__recorded_order.data.data + start,
                          tb__recorded_order.data.data + tb__recorded_order.data.size};
  tb__recorded_order.data.size = start;
  enum detail_kind kind = step.detail % DETAIL_KINDS;
  struct call_head head = tb__call_head_read(&detail);
  bool is_fault = kind == DETAIL_LIBRARY_CALL && head.flags & CALL_IS_FAULT;
  if (kind > DETAIL_LIBRARY_CALL || (head.flags & (CALL_IS_OPTIONAL | CALL_IS_SIMULABLE) && !is_fault))
    return STATUS_OK;
  struct recorded_event *event = new_event(step);
  tb__recorded_order.data.size += event->size = step.detail / DETAIL_KINDS;
  if (head.flags & CALL_IS_ON_FILE)
    tb__recorded_order.turns_with_files = tb__recorded_order.length + 1;
  if (kind == DETAIL_KERNEL_CALL && is_steady_call((long)head.number))
    add_answer(event);
  else
    ADD_EVENT(is_fault ? &history->faults : &history->details, event, next);
  return STATUS_OK;
}

static enum status read_steps(struct merge *merge, struct actor_history *history) {
  for (struct entry step;;) {
    TRY(tb__merge_step(merge, &step));
    if (step.kind == ENTRY_SENT)
      return STATUS_OK;
    if (step.kind == ENTRY_CALL || step.kind == ENTRY_DETAIL) {
      TRY((step.kind == ENTRY_CALL ? read_call : read_detail)(merge, history, step));
      continue;
    }
    struct recorded_event *event = new_event(step);
    ADD_EVENT(&history->spawns, event, next);
    tb__recorded_order.highest_id = larger(tb__recorded_order.highest_id, step.child);
  }
}

static void add_to_group(uint64_t actor, struct recorded_event *event) {
  const struct entry *entry = &event->entry;
  struct table_key key = group_key(actor, entry->kind == ENTRY_EXTERNAL ? 0 : entry->sender,
                                   entry->kind == ENTRY_PROMISE_MESSAGE ? entry->resolver : 0, entry->method);
  struct turn_group *group = group_at(key);
  if (!group) {
    *(group = tb__allocate(sizeof *group)) = (struct turn_group){key};
    tb__table_put(&tb__recorded_order.groups, key, group, key_of_group);
  }
  ADD_EVENT(&group->events, event, next_alike);
}

/* A turn that is prepared has had its data taken. */
static enum status read_turn(struct serial *serial, bool prepared) {
  struct cursor *detached = prepared ? serial->threads[serial->recorded.worker].detached : NULL;
  if (detached)
    tb__merge_read_from(&serial->merge, detached);
  if (!prepared)
    TRY(tb__merge_next(&serial->merge, &serial->recorded));
  if (!prepared && serial->recorded.is_foreseen)
    TRY(serial->foresee(serial));
  struct actor_history *history = tb__history_of(serial->recorded.actor);
  if (!history) {
    *(history = tb__allocate(sizeof *history)) = (struct actor_history){serial->recorded.actor};
    tb__table_put(&tb__recorded_order.histories, key_of_history(history), history, key_of_history);
  }
  struct recorded_event *event = new_event(*serial->recorded.message);
  ADD_EVENT(&history->turns, event, next);
  add_to_group(history->id, event);
  history->unmatched += turn_weight(event->entry.method);
  if (event->entry.kind == ENTRY_EXTERNAL) {
    ADD_EVENT(&history->externals, event, next_external);
    history->first_external = history->externals.first;
    event->real_calls = history->real_calls;
    tb__recorded_order.has_input |= (event->size = event->entry.data_size) != 0;
    tb__write_bytes(&tb__recorded_order.data, serial->data.data, prepared ? event->size : 0);
    TRY(copy_data(&serial->merge, prepared ? 0 : event->size));
  }
  TRY(read_steps(&serial->merge, history));
  return detached ? tb__merge_attach(&serial->merge, detached) : STATUS_OK;
}

void tb__recorded_order_read(struct serial *serial, uint64_t turns) {
  struct recorded_order *recorded_order = &tb__recorded_order;
  uint64_t left = serial->last_turn + 1 - serial->turn;
  if (serial->suspended) /* an unfinished turn has begun already, so none of those is read */
    left -= smaller(left, serial->merge.summary.last.unfinished_count);
  tb__writer_reserve(&recorded_order->data, 1);
  for (; recorded_order->length < smaller(turns, left) && recorded_order->data.size < DATA_BYTES_MAX;
       recorded_order->length++) {
    enum status status = read_turn(serial, !recorded_order->length && serial->envelope);
    if (status == STATUS_DIVERGED) /* foreseen turns are known only as far as the program follows them */
      break;
    if (status != STATUS_OK)
      serial->halt(status);
  }
  for (size_t i = 0; recorded_order->histories && i <= recorded_order->histories->mask; i++)
    if (recorded_order->histories->slots[i])
      ((struct actor_history *)recorded_order->histories->slots[i])->real_calls = 0;
  const struct mark *last = &serial->merge.summary.last;
  recorded_order->ends_quietly =
      recorded_order->length == left && last->kind == MARK_ENDED && last->ending == ENDING_QUIET;
}
