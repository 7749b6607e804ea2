#include "replay/delivery/in_flight.h"

#include "core/message/outbox.h"
#include "core/message/promise.h"
#include "core/message/routing.h"
#include "replay/state/table.h"

/* While an envelope waits for a promise, its stamp is its name and these bits, which no promise's stamp is above. */
#define NAMED (UINT64_C(3) << 62)

struct in_flight tb__in_flight;
static struct in_flight *const in_flight = &tb__in_flight;

/* Of a promise. An envelope that comes to it after it is settled must not overtake those that waited. */
struct promise_node {
  const tb_promise *promise;
  struct queue *queue;
  struct pending_envelope *last_woken; /* or NULL */
  uint32_t last_step;
};

/* Where what a promise lets through goes: into that queue, after that envelope or else at its head. */
static struct {
  struct queue *queue;
  struct pending_envelope *after;
  bool any;
} waking;

static struct table_key key_of_explored(const void *explored) {
  return (struct table_key){((const struct explored_actor *)explored)->id};
}

static struct table_key key_of_node(const void *node) {
  return (struct table_key){(uintptr_t)((const struct promise_node *)node)->promise};
}

static void *take_block(size_t size) {
  return pool_take(in_flight->worker->pools, pool_kind_for(size), size);
}

static void give_block(void *block, size_t size) {
  pool_give(in_flight->worker->pools, pool_kind_for(size), block);
}

struct explored_actor *tb__explored_actor(uint64_t id, struct actor *actor) {
  struct explored_actor *explored =
      in_flight->actors ? *table_slot(in_flight->actors, (struct table_key){id}, key_of_explored) : NULL;
  if (explored)
    return explored;
  *(explored = tb__allocate(sizeof *explored)) =
      (struct explored_actor){.id = id, .key = id, .actor = actor, .history = tb__history_of(id)};
  for (enum queue_kind kind = 0; kind < QUEUE_KINDS; kind++)
    explored->queues[kind] = (struct queue){.owner = explored, .kind = kind};
  tb__table_put(&in_flight->actors, key_of_explored(explored), explored, key_of_explored);
  return explored;
}

struct explored_actor *tb__receiver_of(const struct envelope *envelope) {
  bool alive = envelope->slot && actor_id(actor_at(envelope->slot)) == envelope->receiver;
  return tb__explored_actor(envelope->receiver, alive ? actor_at(envelope->slot) : NULL);
}

uint64_t tb__new_name(void) {
  return blend(in_flight->present.name, in_flight->made++);
}

static void make_ready(struct queue *queue) {
  queue->key = blend(queue->owner->key, queue->kind) | AT_ONCE;
  if (queue->place || queue->kind == QUEUE_ARRIVED)
    return;
  if (in_flight->ready_count == in_flight->ready_room)
    in_flight->ready =
        tb__reallocate(in_flight->ready, (in_flight->ready_room = 2 * in_flight->ready_room + 32) * sizeof(void *));
  in_flight->ready[in_flight->ready_count] = queue;
  queue->place = ++in_flight->ready_count;
}

static struct pending_envelope *insert(struct queue *queue, struct pending_envelope *after,
                                       struct pending_envelope pending) {
  struct pending_envelope **link = after ? &after->next : &queue->first, *made = take_block(sizeof pending);
  *made = pending;
  made->next = *link;
  made->cause = in_flight->steps;
  *link = made;
  queue->last = made->next ? queue->last : made;
  make_ready(queue);
  return made;
}

static struct pending_envelope wrap(struct envelope *envelope, uint64_t name, uint64_t batch) {
  return (struct pending_envelope){.envelope = envelope, .name = name, .batch = batch, .time = in_flight->present.time};
}

void tb__queue_add(struct queue *queue, struct envelope *envelope, uint64_t name) {
  insert(queue, queue->first ? queue->last : NULL, wrap(envelope, name, in_flight->batches));
}

struct pending_envelope tb__queue_take(struct queue *queue) {
  struct pending_envelope pending = *queue->first;
  give_block(queue->first, sizeof pending);
  if (!(queue->first = pending.next) && queue->place) {
    struct queue *moved = in_flight->ready[queue->place - 1] = in_flight->ready[--in_flight->ready_count];
    moved->place = queue->place;
    queue->place = 0;
  }
  return pending;
}

static void collect_after(struct queue *queue, struct pending_envelope *after, uint64_t batch) {
  struct worker *worker = in_flight->worker;
  for (struct envelope *envelope; (envelope = worker->outbox);) {
    worker->outbox = envelope_next(envelope);
    after = insert(queue, after, wrap(envelope, tb__new_name(), batch));
    after->silent = envelope->kind != ENVELOPE_DIRECT;
  }
}

void tb__collect(struct explored_actor *explored) {
  struct queue *queue = &explored->queues[QUEUE_SENT];
  collect_after(queue, queue->first ? queue->last : NULL, ++in_flight->batches);
}

/* As in a live worker, what a step adds to the outbox comes after the rest of the same flush. */
static void collect_into_batch(struct queue *queue) {
  struct pending_envelope *after = NULL;
  for (struct pending_envelope *next = queue->first;
       in_flight->worker->outbox && next && next->batch == in_flight->present.batch; next = next->next)
    after = next;
  collect_after(queue, after, in_flight->present.batch);
}

static void intercept(struct envelope *envelope) {
  uint64_t name =
      (envelope->stamp & NAMED) == NAMED ? envelope->stamp : blend(envelope->sender, envelope_route(envelope)->ordinal);
  uint64_t batch = waking.after ? waking.after->batch : in_flight->present.batch;
  waking.after = insert(waking.queue, waking.after, wrap(envelope, blend(name, 0), batch));
  waking.any = true;
}

void tb__in_flight_begin(struct worker *worker) {
  in_flight->worker = worker;
  worker->holds_outbox = true;
  worker->intercept = intercept;
}

static tb_promise *promise_of(const struct envelope *envelope) {
  return envelope->kind == ENVELOPE_VALUE ? envelope->reply
         : envelope_has_route(envelope)   ? envelope_route(envelope)->promise
                                          : NULL;
}

/* A follower waits for its leader or, if that is settled, settles its own promise. It counts as touching both. */
static tb_promise *other_promise_of(const struct envelope *envelope) {
  return envelope->kind == ENVELOPE_FOLLOW ? envelope->reply : NULL;
}

static struct promise_node *node_of(tb_promise *promise) {
  struct promise_node *node =
      in_flight->promises ? *table_slot(in_flight->promises, (struct table_key){(uintptr_t)promise}, key_of_node)
                          : NULL;
  if (node)
    return node;
  node = take_block(sizeof *node);
  *node = (struct promise_node){tb_promise_keep(promise)};
  tb__table_put(&in_flight->promises, key_of_node(node), node, key_of_node);
  return node;
}

/* While steps are kept, so is the promise, so that no other gets its address. */
static void loosen(struct promise_node *node) {
  if (!node || node->last_woken || in_flight->keeps_steps)
    return;
  void **slot = table_slot(in_flight->promises, key_of_node(node), key_of_node);
  tb__table_remove(&in_flight->promises, slot, key_of_node);
  tb__promise_release(in_flight->worker, (tb_promise *)node->promise);
  give_block(node, sizeof *node);
}

static void route(struct queue *queue, struct envelope *envelope, struct promise_node *node,
                  struct promise_node *other) {
  bool waits = envelope->kind == ENVELOPE_PIPELINED || envelope->kind == ENVELOPE_CALLBACK;
  struct promise_node *woken = other ? other : node;
  envelope->stamp = waits ? in_flight->present.name | NAMED : 0;
  waking.after = waits ? node->last_woken : NULL;
  waking.queue = waking.after ? node->queue : queue;
  waking.any = false;
  tb__route_to_promise(in_flight->worker, envelope);
  if (waking.any) {
    woken->queue = waking.queue;
    woken->last_woken = waking.after;
  }
  collect_into_batch(queue);
}

static uint32_t follow_on(uint32_t *last_step) {
  uint32_t earlier = *last_step;
  *last_step = in_flight->steps;
  return earlier;
}

static void note_step(struct step *step, struct queue *queue, struct explored_actor *receiver,
                      struct promise_node *node, struct promise_node *other) {
  *step = (struct step){queue->key, in_flight->present.name, .is_from_outside = queue->kind == QUEUE_OUTSIDE};
  step->after[AFTER_QUEUE] = follow_on(&queue->last_step);
  step->after[AFTER_CAUSE] = in_flight->present.cause;
  step->after[AFTER_RECEIVER] = receiver ? follow_on(&receiver->last_step) : other ? follow_on(&other->last_step) : 0;
  step->after[AFTER_PROMISE] = node ? follow_on(&node->last_step) : 0;
}

struct envelope *tb__take_step(struct queue *queue, struct explored_actor **receiver, struct step *step) {
  struct envelope *envelope = queue->first->envelope;
  tb_promise *promise = promise_of(envelope), *own = other_promise_of(envelope);
  struct promise_node *node = promise ? node_of(promise) : NULL, *other = own ? node_of(own) : NULL;
  if (node && node->last_woken == queue->first)
    node->last_woken = NULL;
  in_flight->steps++;
  in_flight->made = 0;
  if (queue->kind == QUEUE_OUTSIDE && queue->owner->due)
    in_flight->last_timer_step = in_flight->steps;
  in_flight->present = tb__queue_take(queue);
  *receiver = in_flight->present.silent ? NULL : tb__receiver_of(envelope);
  if (step)
    note_step(step, queue, *receiver, node, other);
  if (!*receiver && node)
    route(queue, envelope, node, other);
  loosen(node);
  loosen(other);
  if (!*receiver || (*receiver)->actor)
    return *receiver ? envelope : NULL;
  tb__drop_undeliverable(in_flight->worker, envelope);
  if (envelope->slot)
    tb__collect(*receiver);
  else
    collect_into_batch(queue);
  envelope_free(in_flight->worker, envelope);
  return NULL;
}

static bool touches(const struct envelope *envelope, const tb_promise *promise) {
  return promise && (promise == promise_of(envelope) || promise == other_promise_of(envelope));
}

bool tb__heads_conflict(const struct queue *first, const struct queue *second) {
  const struct envelope *one = first->first->envelope, *other = second->first->envelope;
  return (!first->first->silent && !second->first->silent && one->receiver == other->receiver) ||
         touches(one, promise_of(other)) || touches(one, other_promise_of(other));
}

bool tb__is_quiet(void) {
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (in_flight->ready[i]->kind != QUEUE_OUTSIDE)
      return false;
  for (size_t i = in_flight->arrived_count; i--;)
    if (in_flight->arrived[i]->first)
      return false;
  return true;
}
