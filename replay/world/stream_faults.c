#include "replay/world/stream_faults.h"

#include "core/base/numerals.h"
#include "core/io/pipe.h"
#include "core/message/outbox.h"
#include "replay/delivery/report.h"
#include "replay/world/faults.h"

#include <errno.h>
#include <inttypes.h>

#define LATENESS_MAX (30 * SECOND)

/* The histories of streams that were refused, as they were before they connected. */
static struct actor_history **refused;
static size_t refused_count;

static bool is_message(const struct envelope *envelope, const tb_message *message) {
  return UNLIKELY(tb__plan.faults & FAULT_NET) && same_message(envelope->message, message);
}

void tb__stream_fault_delay(struct explored_actor *explored, const struct envelope *envelope) {
  uint64_t chance =
      is_message(envelope, &tb_stream_read_message) ? tb__fault_happens(FAULT_NET, explored, "late data") : 0;
  if (!chance)
    return;
  int64_t delay = tb__fault_delay(chance, LATENESS_MAX);
  explored->due = tb__in_flight.now + delay;
  tb__story_tell(STORY_FAULT, "after turn %s, the next data from a peer came %.3f s late",
                 grouped(tb__present_turn()).text, (double)delay / SECOND);
}

static void end_history(struct explored_actor *explored) {
  explored->history = tb__allocate(sizeof *explored->history);
  explored->actor->awaits_outside = false;
}

static struct envelope *replace(struct explored_actor *explored, struct envelope *old, const tb_message *message,
                                const void *args) {
  struct envelope *envelope = tb__envelope_from_outside(message, args);
  envelope_address(envelope, actor_ref(explored->actor, 0));
  tb__envelope_spend(tb__in_flight.worker, old);
  envelope_free(tb__in_flight.worker, old);
  return envelope;
}

static struct envelope *split(struct explored_actor *explored, struct envelope *envelope, uint64_t chance) {
  const tb_blob *whole = ((const struct tb_stream_read *)envelope->args)->bytes;
  size_t size = tb_blob_size(whole), part = 1 + chance % (size - 1);
  struct tb_stream_read first = {tb_blob_copy(tb_blob_data(whole), part)};
  struct tb_stream_read second = {tb_blob_copy((const char *)tb_blob_data(whole) + part, size - part)};
  explored->rest = tb__envelope_from_outside(&tb_stream_read_message, &second);
  envelope = replace(explored, envelope, &tb_stream_read_message, &first);
  tb_blob_drop(first.bytes);
  tb_blob_drop(second.bytes);
  tb__story_tell(STORY_FAULT, "the data in turn %s was split: %zu of %zu bytes came, and the rest later",
                 grouped(tb__present_turn() + 1).text, part, size);
  return envelope;
}

static void refuse(struct explored_actor *explored, struct envelope *envelope) {
  ((struct tb_stream_connected *)envelope->args)->error = -ECONNREFUSED;
  struct actor_history *history = *APPEND(refused, refused_count) = explored->history;
  history->calls.first = history->first_call;
  history->externals.first = history->first_external;
  history->real_calls = 0;
  end_history(explored);
  tb__story_tell(STORY_FAULT, "the connection in turn %s was refused", grouped(tb__present_turn() + 1).text);
}

struct envelope *tb__stream_fault(struct explored_actor *explored, struct envelope *envelope) {
  if (is_message(envelope, &tb_stream_connected_message) && !((struct tb_stream_connected *)envelope->args)->error &&
      tb__fault_happens(FAULT_NET, explored, "refusal"))
    refuse(explored, envelope);
  if (!is_message(envelope, &tb_stream_read_message))
    return envelope;
  if (tb__fault_happens(FAULT_NET, explored, "reset")) {
    end_history(explored);
    tb__story_tell(STORY_FAULT, "the connection in turn %s was reset by its peer",
                   grouped(tb__present_turn() + 1).text);
    return replace(explored, envelope, &tb_stream_finished_message, &(struct tb_stream_finished){-ECONNRESET});
  }
  bool can_split = tb_blob_size(((const struct tb_stream_read *)envelope->args)->bytes) > 1;
  uint64_t chance = can_split ? tb__fault_happens(FAULT_NET, explored, "split") : 0;
  return chance ? split(explored, envelope, chance) : envelope;
}

void tb__stream_retry(struct explored_actor *explored, uint16_t hash) {
  for (size_t i = 0; i < refused_count; i++)
    if (refused[i] && refused[i]->calls.first && refused[i]->calls.first->entry.hash == hash) {
      explored->history = refused[i];
      refused[i] = NULL;
      return;
    }
}
