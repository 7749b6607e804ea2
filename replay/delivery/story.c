#include "replay/delivery/story.h"

#include "core/base/numerals.h"
#include "replay/delivery/report.h"
#include "replay/inspect/describe.h"
#include "replay/protocol/answers.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define HOLDS_MAX 256
#define DROPS_MAX 3

/* A step that only settles a promise has no turn. It is followed to the first one that it leads to. */
struct trail {
  uint64_t name;
  uint32_t step; /* the latest on the way; 0 before the first */
  bool has_ended;
};

static struct {
  struct trail held[HOLDS_MAX], awaited[HOLDS_MAX];
  size_t count, drops;
} story;

static bool is_told(void) {
  return tb__plan.flags & TRY_STORY;
}

static struct writer *begin_event(enum story_event kind, uint64_t turn, uint64_t hold, const char *text) {
  struct writer *out = tb__answer_begin(CONTROL_EVENT);
  tb__write_number(out, kind);
  tb__write_number(out, turn);
  tb__write_number(out, hold);
  tb__write_text(out, text);
  return out;
}

void tb__story_tell(enum story_event kind, const char *format, ...) {
  char text[1024];
  va_list arguments;
  if (!is_told())
    return;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  begin_event(kind, tb__present_turn(), 0, text);
  tb__answer_send();
}

void tb__story_hold(const struct queue *queue, uint64_t until) {
  const struct envelope *envelope = queue->first->envelope;
  if (!is_told() || story.count == HOLDS_MAX)
    return;
  for (size_t i = 0; i < story.count; i++)
    if (story.held[i].name == queue->first->name && story.awaited[i].name == until)
      return;
  story.held[story.count] = (struct trail){queue->first->name};
  story.awaited[story.count] = (struct trail){until, .has_ended = !until};
  const struct actor *sender = queue->owner->actor;
  const struct actor *receiver = queue->first->silent ? NULL : tb__receiver_of(envelope)->actor;
  struct writer *out = begin_event(STORY_HOLD, tb__present_turn() + 1, story.count++, sender ? actor_name(sender) : "");
  if (receiver) {
    tb__write_number(out, 0);
    tb__describe_message(out, receiver, tb__explored_actor(envelope->sender, NULL)->actor, envelope, false);
  }
  tb__answer_send();
}

void tb__story_hurry(void) {
  if (!is_told())
    return;
  begin_event(STORY_HURRY, tb__present_turn() + 1, 0, "");
  tb__answer_send();
}

/* A drop is news only if its receiver has stopped sooner than in the recording, no fault explains that, and it is not
 * the receiver's own callback. */
void tb__story_step_begins(const struct queue *queue) {
  const struct envelope *envelope = queue->first->envelope;
  if (!is_told() || queue->first->silent || !envelope->slot || story.drops == DROPS_MAX ||
      tb__receiver_of(envelope)->actor || strncmp(envelope->message->name, "tb_", strlen("tb_")) == 0)
    return;
  const struct explored_actor *receiver = tb__receiver_of(envelope);
  const struct actor *sender = tb__explored_actor(envelope->sender, NULL)->actor;
  if (!receiver->last_name || receiver == tb__explored_actor(envelope->sender, NULL) ||
      !(receiver->history && receiver->history->turns.first))
    return;
  story.drops++;
  tb__story_tell(STORY_DROP, "%s() from %s was dropped after turn %s, since %s had stopped", envelope->message->name,
                 sender ? actor_name(sender) : "a stopped actor", grouped(tb__present_turn()).text,
                 receiver->last_name);
}

static void follow(struct trail *trail, bool has_turn, enum story_event kind, size_t hold) {
  const struct pending_envelope *present = &tb__in_flight.present;
  if (trail->has_ended || (trail->step ? present->cause != trail->step : present->name != trail->name))
    return;
  trail->step = tb__in_flight.steps;
  if (!(trail->has_ended = has_turn))
    return;
  begin_event(kind, tb__present_turn() + 1, hold, "");
  tb__answer_send();
}

void tb__story_step_taken(bool has_turn) {
  for (size_t i = 0; i < story.count; i++) {
    follow(&story.held[i], has_turn, STORY_RELEASE, i);
    follow(&story.awaited[i], has_turn, STORY_OVERTAKE, i);
  }
}
