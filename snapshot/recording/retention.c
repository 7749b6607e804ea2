#include "snapshot/recording/retention.h"

#include "snapshot/recording/manifest.h"
#include "snapshot/recording/sweep.h"
#include "snapshot/store/folder.h"
#include "snapshot/store/layout.h"
#include "snapshot/store/snapshot.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

struct retention *retention_open(int recording, uint64_t limit, int64_t keep) {
  struct retention *retention = tb__allocate_shared(sizeof *retention);
  retention->recording = recording;
  retention->space = space_open(limit);
  retention->keep = keep;
  return retention;
}

void retention_close(struct retention *retention) {
  space_close(retention->space);
  munmap(retention, sizeof *retention);
}

static int64_t successors_age(const struct retention *retention) {
  return tb__clock(CLOCK_REALTIME) - retention->successor_time;
}

/* An idle service keeps its last turns, however old they are. */
static bool oldest_has_expired(const struct retention *retention) {
  uint64_t successor = retention->successor;
  return successor && retention->next_turn > successor && successors_age(retention) >= retention->keep;
}

bool retention_is_due(const struct retention *retention) {
  return retention->untidy || oldest_has_expired(retention) ||
         (retention->successor && space_is_crowded(retention->space, 0));
}

bool retention_may_free_room(const struct retention *retention) {
  return retention->untidy || (retention->successor && !retention->pinned);
}

static bool can_begin_history(int recording, uint64_t turn, struct snapshot *snapshot) {
  AUTO_PARTS parts = {0};
  return snapshot_describe(recording, turn, snapshot) == STATUS_OK && !snapshot->is_untried &&
         snapshot_read(recording, turn, &parts) == STATUS_OK;
}

/* The turns after a damaged snapshot are reached from the one before it, which so has to stay. */
static void find_successor(struct retention *retention, const struct contents *contents, uint64_t after) {
  struct snapshot found = {0}, each;
  for (size_t i = 0; i < contents->snapshot_count && !found.turn; i++)
    if (contents->snapshots[i] > after && can_begin_history(retention->recording, contents->snapshots[i], &each))
      found = each;
  retention->successor_time = found.time;
  retention->successor = found.turn;
}

static void remove_file(const struct retention *retention, const char *format, uint64_t turn) {
  AUTO_FREE char *path = tb__format(format, turn);
  unlinkat(retention->recording, path, 0);
}

void retention_discard(struct retention *retention, uint64_t turn) {
  remove_file(retention, SNAPSHOT_PATH, turn);
  remove_file(retention, SEGMENT_PATH, turn);
  retention->untidy = true;
  space_recount_trace(retention->space, retention->recording);
}

void retention_discard_late_start(struct retention *retention) {
  AUTO_LOCK lock = folder_lock(retention->recording, TRACE_FOLDER);
  size_t count;
  AUTO_FREE uint64_t *segments = folder_numbers(retention->recording, TRACE_FOLDER, SEGMENT_SUFFIX, &count);
  if (count && segments[0] > 1)
    retention_discard(retention, 1);
}

/* The snapshot goes first, so that whatever is left if this is killed belongs to no epoch. */
static bool remove_epoch(struct retention *retention, const struct contents *contents) {
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, contents->segments[0]);
  AUTO_CLOSE int first = openat(retention->recording, path, O_RDONLY | O_CLOEXEC);
  bool pinned = flock(first, LOCK_EX | LOCK_NB) != 0;
  retention->pinned = pinned;
  if (pinned)
    return false;
  uint64_t successor = retention->successor;
  for (size_t i = 0; contents->segments[i] < successor; i++)
    retention_discard(retention, contents->segments[i]);
  flock(first, LOCK_UN); /* a fork may have the descriptor too */
  find_successor(retention, contents, successor);
  return true;
}

/* The lock on the folder of the trace keeps the recorder and its job from taking each other for a reader. */
static bool remove_oldest(struct retention *retention, bool only_if_expired) {
  AUTO_LOCK lock = folder_lock(retention->recording, TRACE_FOLDER);
  struct contents contents = contents_of_folder(retention->recording);
  find_successor(retention, &contents, contents.segment_count ? contents.segments[0] : UINT64_MAX);
  int64_t left = successors_age(retention);
  bool removed = (only_if_expired ? oldest_has_expired(retention) : retention->successor != 0) &&
                 remove_epoch(retention, &contents);
  if (removed && left < retention->keep)
    retention->held_only = (int64_t)larger(left, 1);
  contents_free(&contents);
  return removed;
}

bool retention_remove_oldest(struct retention *retention) {
  return remove_oldest(retention, false);
}

static void tidy(struct retention *retention, enum sweep_effort effort) {
  bool untidy = atomic_exchange(&retention->untidy, false);
  if ((untidy || effort == SWEEP_THOROUGH) && !sweep(retention->recording, retention->space, effort))
    retention->untidy = true;
  space_recount_store(retention->space, retention->recording);
}

void retention_apply(struct retention *retention, uint64_t wanted) {
  while (remove_oldest(retention, true))
    continue;
  tidy(retention, SWEEP_LIGHT);
  space_recount_trace(retention->space, retention->recording);
  while (space_is_crowded(retention->space, wanted)) {
    tidy(retention, SWEEP_THOROUGH);
    if (!space_is_crowded(retention->space, wanted) || !remove_oldest(retention, false))
      return;
  }
}
