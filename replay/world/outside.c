#include "replay/world/outside.h"

#include "core/actor/syscall.h"
#include "core/base/numerals.h"
#include "core/message/outbox.h"
#include "core/run/lifecycle.h"
#include "core/run/monitor.h"
#include "core/run/turn.h"
#include "replay/delivery/report.h"
#include "replay/delivery/trace_writer.h"
#include "replay/files/answer.h"
#include "replay/files/wrapped.h"
#include "replay/world/clock.h"
#include "replay/world/disk_faults.h"
#include "replay/world/faults.h"
#include "replay/world/stream_faults.h"
#include "tracer/format/contents.h"
#include "tracer/format/identity.h"

#include <errno.h>
#include <turnback/io.h>

#define CALLS_PASSED_MAX 64
#define TIMER_LATENESS_MAX (10 * SECOND)

static struct in_flight *const in_flight = &tb__in_flight;
static struct serial *replay;
static uint64_t next_id;

static bool is_output(const struct recorded_event *event) {
  return !event->entry.simulable && tb__event_value(event) == OUTPUT_VALUE && !event->entry.output_size &&
         in_flight->served->actor->class->built_in_;
}

static bool fits(const struct recorded_event *event, const tb_syscall *syscall, const tb_io *io, uint16_t hash) {
  if (syscall->nature_ == NATURE_OUTPUT && is_output(event))
    return true;
  return event->entry.hash == hash && event->entry.output_size <= io->output_size &&
         (event->entry.simulable == is_simulable(syscall) || syscall->nature_ >= NATURE_KEYED);
}

/* A call that needs its answer looks past those that can be made up. So, for a short way, does one whose recorded
 * answer later input may depend on. */
static bool may_pass(const struct recorded_event *event, const tb_syscall *syscall, unsigned passed) {
  if (!is_simulable(syscall))
    return event->entry.simulable || is_output(event);
  return event->entry.simulable && passed < CALLS_PASSED_MAX &&
         (syscall->nature_ == NATURE_RANDOM || is_file_call(syscall));
}

/* The actor's next recorded call, if that is this one. */
static const struct recorded_event *take_call(const tb_syscall *syscall, const tb_io *io, uint16_t hash) {
  struct actor_history *history = in_flight->served->history;
  struct recorded_event *event = history ? history->calls.first : NULL;
  uint64_t real_calls = 0;
  for (unsigned passed = 0; event && !fits(event, syscall, io, hash); event = event->next, passed++) {
    if (!may_pass(event, syscall, passed))
      return NULL;
    real_calls += !event->entry.simulable;
  }
  if (!event)
    return NULL;
  real_calls += !event->entry.simulable;
  history->calls.first = event->next;
  history->real_calls += real_calls;
  history->unmatched -= real_calls;
  return event;
}

static int64_t answer_as_recorded(struct actor *actor, const struct recorded_event *event, tb_io *io) {
  struct reader data = event_data(event);
  uint64_t value = tb__read_number(&data), bits = tb__read_number(&data);
  size_t blob_size = bits & RESULT_HAS_BLOB ? tb__read_number(&data) : 0;
  io->blob = bits & RESULT_HAS_BLOB ? tb_blob_new(data.at, blob_size) : NULL;
  if ((io->output_size = smaller(event->entry.output_size, io->output_size)))
    memcpy(io->output, data.at + blob_size, io->output_size);
  if (!event->entry.simulable)
    actor->awaits_outside = bits & RESULT_AWAITS_OUTSIDE;
  errno = (int)(bits >> RESULT_ERRNO_SHIFT);
  return (int64_t)unzigzag(value);
}

static int64_t simulate(struct worker *worker, const tb_syscall *syscall, tb_io *io) {
  tb__simulate(syscall->nature_);
  tb__report->in_call = true;
  int64_t value = tb__perform(worker, syscall, io);
  tb__report->in_call = false;
  tb__simulation = NULL;
  return value;
}

/* A run that keeps near the recording meets the errors of the disk that are in it. */
static int64_t use_file(struct worker *worker, const tb_syscall *syscall, tb_io *io,
                        const struct recorded_event *event) {
  int64_t value;
  int error = event ? tb__event_error(event) : 0;
  tb__files_now = (uint64_t)tb__virtual_wall_time();
  bool repeats_error = tb__plan.near && (error == EIO || error == ENOSPC);
  tb__files_lack_nothing();
  bool has_fault = !repeats_error && tb__disk_fault_wrapped(syscall, io, &value);
  in_flight->used_files_anew |= !event || has_fault;
  if (has_fault || (!repeats_error && tb__files_answer_wrapped(syscall, io, &value)))
    return value;
  if (!event || (tb__files_lack_is_programs() && in_flight->used_files_anew))
    tb__run_end(VERDICT_LEFT, "%s", tb__files_lack());
  value = answer_as_recorded(worker->actor, event, io);
  tb__files_learn_wrapped(syscall, io, value);
  return value;
}

static int64_t answer(struct worker *worker, const tb_syscall *syscall, tb_io *io, uint16_t hash) {
  enum nature nature = syscall->nature_;
  const struct recorded_event *event = nature == NATURE_KEYED ? tb__keyed_call(hash, keyed_value(io)) : NULL;
  if (!event && !(event = take_call(syscall, io, hash)) && worker->actor->class->built_in_ && !is_simulable(syscall)) {
    tb__stream_retry(in_flight->served, hash);
    event = take_call(syscall, io, hash);
  }
  tb__report->by_chance |= nature == NATURE_RANDOM;
  if (is_file_call(syscall))
    return use_file(worker, syscall, io, event);
  if (event && (nature == NATURE_PLAIN || nature >= NATURE_KEYED || (nature == NATURE_RANDOM && tb__plan.near)))
    return answer_as_recorded(worker->actor, event, io);
  if (nature == NATURE_RANDOM && event && !in_flight->drew_anew) {
    in_flight->drew_anew = in_flight->has_strayed = true;
    tb__story_tell(STORY_CHANCE, "from turn %s on, the random numbers were not the recorded ones",
                   grouped(tb__present_turn()).text);
  }
  errno = 0;
  return nature == NATURE_OUTPUT ? OUTPUT_VALUE : simulate(worker, syscall, io);
}

static int64_t call(struct worker *worker, const tb_syscall *syscall, tb_io *io) {
  uint16_t hash = tb__call_hash(syscall, io);
  int64_t value = answer(worker, syscall, io, hash);
  tb__trace_writer_call(worker->actor, syscall, io, hash, value);
  return value;
}

/* An actor's next child gets the id, and so the history, of its next recorded one. */
static uint64_t actor_spawns(struct worker *worker, struct actor *actor, uint64_t id) {
  (void)worker;
  UNWATCHED;
  struct actor_history *history = in_flight->served->history;
  struct recorded_event *event = history ? history->spawns.first : NULL;
  id = event ? event->entry.child : next_id++;
  if (event)
    history->spawns.first = event->next;
  tb__explored_actor(id, actor)->key = tb__new_name();
  tb__trace_writer_spawn(id);
  if (replay->spawned)
    replay->spawned(actor);
  return id;
}

static void turn_begins(struct worker *worker, struct actor *actor, struct envelope *envelope, unsigned method) {
  (void)worker;
  struct explored_actor *served = in_flight->served;
  if (served->history)
    served->history->unmatched -= turn_weight(method);
  served->methods[0] = served->methods[1];
  served->methods[1] = method;
  tb__trace_writer_turn(actor, envelope, method);
}

static void turn_ends(struct worker *worker) {
  tb__trace_writer_turn_end(worker->sent);
  tb__virtual_clock_note();
}

static bool has_other_work(void) {
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (!in_flight->ready[i]->owner->due)
      return true;
  return !tb__is_quiet();
}

struct envelope *tb__outside_taken(struct explored_actor *explored, struct envelope *envelope) {
  if (explored->due)
    tb__virtual_clock_advance(explored->due);
  if (explored->actor->class->alarm_)
    return envelope;
  explored->due = 0;
  in_flight->was_interrupted |= same_message(envelope->message, &tb_signal_message) && has_other_work();
  if (envelope == explored->rest)
    explored->rest = NULL;
  else
    explored->history->externals.first = explored->history->externals.first->next_external;
  return tb__stream_fault(explored, envelope);
}

static struct envelope *next_alarm(struct explored_actor *explored) {
  const struct tb_alarm_ *alarm = explored->actor->class->alarm_;
  if (!(explored->due = alarm->due(explored->actor->state, in_flight->now)))
    return NULL;
  uint64_t chance = tb__fault_happens(FAULT_CLOCK, explored, "late timer");
  int64_t delay = chance ? tb__fault_delay(chance, TIMER_LATENESS_MAX) : 0;
  explored->due += delay;
  if (chance)
    tb__fault_tell("timer set", "was %.3f s late", (double)delay / SECOND);
  return tb__envelope_from_outside(alarm->message, NULL);
}

/* A recorded message is on offer once its actor has again made the calls that came before it. */
static struct envelope *next_offer(struct explored_actor *explored) {
  const tb_class *class = explored->actor->class;
  if (class->alarm_)
    return next_alarm(explored);
  const struct recorded_event *event = explored->history ? explored->history->externals.first : NULL;
  const tb_message *message = event && event->real_calls <= explored->history->real_calls
                                  ? tb__method_message(class, event->entry.method)
                                  : NULL;
  struct envelope *envelope = explored->rest ? explored->rest
                              : message      ? tb__external_decode(event_data(event), message)
                                             : NULL;
  if (envelope)
    tb__stream_fault_delay(explored, envelope);
  return envelope;
}

void tb__outside_offer(struct explored_actor *explored) {
  struct queue *queue = &explored->queues[QUEUE_OUTSIDE];
  if (!explored->actor && queue->first && !tb__plan.keeps_dead)
    tb__queue_take(queue);
  struct envelope *envelope = explored->actor && !queue->first ? next_offer(explored) : NULL;
  if (!envelope)
    return;
  envelope_address(envelope, actor_ref(explored->actor, 0));
  tb__queue_add(queue, envelope, blend(explored->key, ~explored->offers++));
}

/* The site is the message that it has just taken, so that some runs dwell on each. */
struct envelope *tb__outside_crash(struct explored_actor *explored) {
  const struct actor *actor = explored->actor;
  if (!actor || !actor->is_supervised || tb__runtime.exiting ||
      !tb__fault_happens(FAULT_ACTOR, explored, tb__report->message))
    return NULL;
  tb__story_tell(STORY_FAULT, "%s failed after turn %s, in which it took %s()", actor_name(actor),
                 grouped(tb__present_turn()).text, tb__report->message);
  struct envelope *envelope = tb__envelope_from_outside(&tb_crash_message, NULL);
  envelope_address(envelope, actor_ref(actor, 0));
  return envelope;
}

/* No trace says when a source closes. That is known only of an actor that has done all it did in a run that went quiet.
 */
bool tb__outside_is_awaited(const struct actor *actor) {
  const struct actor_history *history = tb__history_of(actor_id(actor));
  return actor->awaits_outside && !actor->class->alarm_ &&
         (!tb__recorded_order.ends_quietly || (history && history->unmatched));
}

static bool any_actor(const struct actor *actor) {
  return actor != NULL;
}

void tb__outside_begin(struct serial *serial, int64_t monotonic, int64_t wall) {
  static const struct hooks hooks = {turn_begins, turn_ends, actor_spawns, call};
  replay = serial;
  serial->worker->hooks = &hooks;
  tb__virtual_clock_begin(monotonic, wall);
  next_id = larger(larger(serial->highest_id, tb__recorded_order.highest_id) + 1, tb__first_unclaimed_id());
  size_t count;
  AUTO_FREE struct actor **actors = tb__actors_by_id(any_actor, &count);
  for (size_t i = 0; i < count; i++)
    tb__outside_offer(tb__explored_actor(actor_id(actors[i]), actors[i]));
}
