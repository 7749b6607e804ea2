#include "replay/delivery/handover.h"

#include "replay/check/digests.h"
#include "replay/delivery/in_flight.h"
#include "replay/run/scouting.h"
#include "replay/state/backlog.h"
#include "replay/state/table.h"
#include "tracer/format/identity.h"

static struct in_flight *const in_flight = &tb__in_flight;
static struct serial *replay;
static struct worker router; /* between turns, since any other may have one suspended, with its outbox half full */
static uint64_t arrivals;    /* a stamp above that of any message which arrived before the handover */

static struct queue *queue_of(uint64_t id) {
  struct queue *queue = &tb__explored_actor(id, tb__serial_actor(replay, id))->queues[QUEUE_SENT];
  return queue->first ? queue : NULL;
}

static bool holds(const struct queue *queue, uint64_t sender, uint64_t ordinal) {
  for (const struct pending_envelope *pending = queue ? queue->first : NULL; pending; pending = pending->next)
    if (pending->envelope->sender == sender && envelope_has_route(pending->envelope) &&
        envelope_route(pending->envelope)->ordinal == ordinal)
      return true;
  return false;
}

static struct queue *oldest_queue(void) {
  struct queue *oldest = NULL;
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (!oldest || in_flight->ready[i]->first->batch < oldest->first->batch)
      oldest = in_flight->ready[i];
  return oldest;
}

/* A promise message needs its sender and its resolver, and perhaps others in between. */
static bool fetch(const struct entry *wanted) {
  struct queue *queue = queue_of(wanted->sender);
  if (wanted->kind == ENTRY_PROMISE_MESSAGE &&
      !holds(queue, wanted->sender, flip_ordinal(replay->actor, wanted->sender, wanted->ordinal)))
    queue = queue_of(wanted->resolver);
  if (!queue && !(queue = oldest_queue()))
    return false;
  struct explored_actor *receiver;
  struct envelope *envelope = tb__take_step(queue, &receiver, NULL);
  if (envelope) {
    envelope->stamp = arrivals++;
    mailbox_append(&receiver->actor->mailbox, envelope);
  }
  return true;
}

static void collect_turn(struct replay_thread *thread) {
  struct explored_actor *explored = tb__explored_actor(thread->recorded.actor, NULL);
  in_flight->worker = thread->worker;
  in_flight->present = (struct pending_envelope){.name = thread->turn};
  in_flight->made = 0;
  explored->actor = tb__serial_actor(replay, explored->id);
  tb__collect(explored);
  in_flight->worker = &router;
}

/* Turns that are suspended at the target end without the later ones that they wait for, as they will in a branch. One
 * that needs what those did under the lock diverges, and the controller then starts before it. */
static void end_suspended_turns(struct serial *serial) {
  uint64_t *first = &serial->status_page->forced_turn;
  EACH_REPLAY_THREAD(serial, thread) {
    if (thread->state == THREAD_WAITING && (!*first || thread->turn < *first))
      *first = thread->turn;
  }
  while (tb__replay_threads_force(serial))
    while (tb__replay_threads_resume_ready(serial))
      continue;
}

static void replay_lazily(struct serial *serial, uint64_t target) {
  replay = serial;
  arrivals = REPLAYED_STAMP | target;
  serial->fetch = fetch;
  serial->turn_ended = collect_turn;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    tb__in_flight_begin(&tb__runtime.workers[i]);
  router.serial = true;
  tb__in_flight_begin(&router);
  while (serial->turn < target) {
    tb__serial_prepare(serial);
    tb__explored_actor(actor_id(serial->actor), serial->actor);
    tb__serial_run(serial);
  }
}

struct letter {
  uint64_t rank, place; /* compared in that order */
  struct envelope *envelope;
};

static int compare_letters(const void *a, const void *b) {
  const struct letter *first = a, *second = b;
  return first->rank != second->rank ? compare_numbers(a, b) : compare_numbers(&first->place, &second->place);
}

/* The true order of arrival is that in which the recording has them taken; but one sender's stay in order. */
static void rank_by_recording(const struct actor *actor, struct letter *letters, size_t count) {
  for (size_t i = 0; i < count; i++) {
    struct recorded_events *events = tb__events_like(actor, letters[i].envelope);
    struct recorded_event *event = !events ? NULL : events->last->taken ? events->last->next_alike : events->first;
    struct queue *sender =
        &tb__explored_actor(letters[i].envelope->sender, tb__serial_actor(replay, letters[i].envelope->sender))
             ->queues[QUEUE_ARRIVED];
    letters[i] = (struct letter){event ? event->place : UINT64_MAX, i, letters[i].envelope};
    if (event)
      (events->last = event)->taken = true;
    if (letters[i].envelope->kind == ENVELOPE_DIRECT)
      sender->note = letters[i].rank = larger(letters[i].rank, sender->note);
  }
  for (size_t i = 0; i < count; i++) {
    struct recorded_events *events = tb__events_like(actor, letters[i].envelope);
    for (struct recorded_event *event = events ? events->first : NULL; event && event->taken; event = event->next_alike)
      event->taken = false;
    tb__explored_actor(letters[i].envelope->sender, NULL)->queues[QUEUE_ARRIVED].note = 0;
  }
}

static void queue_up_mailbox(struct serial *serial, struct actor *actor) {
  AUTO_FREE struct letter *letters = NULL;
  struct queue *queue = &tb__explored_actor(actor_id(actor), actor)->queues[QUEUE_ARRIVED];
  size_t count = 0;
  if (serial->envelope && serial->actor == actor && serial->envelope->kind != ENVELOPE_EXTERNAL)
    *APPEND(letters, count) = (struct letter){.envelope = serial->envelope};
  bool in_order = !actor->hook_state;
  tb__backlog_return(actor);
  for (struct envelope *envelope; (envelope = mailbox_take(&actor->mailbox));) {
    struct letter letter = {in_order ? 0 : envelope->stamp, count, envelope};
    *APPEND(letters, count) = letter;
  }
  if (!count)
    return;
  qsort(letters, count, sizeof *letters, compare_letters);
  rank_by_recording(actor, letters, count);
  qsort(letters, count, sizeof *letters, compare_letters);
  for (size_t i = 0; i < count; i++)
    tb__queue_add(queue, letters[i].envelope, blend(actor_id(actor), i));
  *APPEND(in_flight->arrived, in_flight->arrived_count) = queue;
}

static bool any_actor(const struct actor *actor) {
  return actor != NULL;
}

void tb__hand_over(struct serial *serial, uint64_t target, uint64_t recorded_order_turns,
                   const struct stored_files *stored) {
  tb__digests_enable(true);
  struct lookahead lookahead = tb__lookahead_fork(serial, target, stored);
  tb__scout_begin(serial, target + smaller(recorded_order_turns, serial->last_turn));
  replay_lazily(serial, target);
  end_suspended_turns(serial);
  in_flight->worker = serial->worker;
  tb__recorded_order_read(serial, recorded_order_turns);
  tb__scout_end();
  tb__lookahead_finish(serial, lookahead, stored);
  for (size_t i = 0; in_flight->actors && i <= in_flight->actors->mask; i++) {
    struct explored_actor *explored = in_flight->actors->slots[i];
    if (explored)
      explored->history = tb__history_of(explored->id);
    for (struct pending_envelope *pending = explored ? explored->queues[QUEUE_SENT].first : NULL; pending;
         pending = pending->next)
      pending->cause = 0;
  }
  in_flight->steps = 0;
  in_flight->present = (struct pending_envelope){0};
  size_t count;
  AUTO_FREE struct actor **actors = tb__actors_by_id(any_actor, &count);
  while (count)
    queue_up_mailbox(serial, actors[--count]);
}
