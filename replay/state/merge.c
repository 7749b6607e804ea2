#include "replay/state/merge.h"

/* Above every stamp. */
#define UNFINISHED_KEY (UINT64_MAX - WORKERS_MAX)

#define SIMPLE_STEPS_MAX 8

/* A window on one stream. ENTRY_MAX bytes can always be read at `at`, though not all may be the stream's. */
struct window {
  uint8_t *bytes;
  const uint8_t *at, *end;
  off_t offset;
  bool ended;
};

struct cursor {
  uint64_t key; /* where its next turn belongs */
  unsigned worker;
  uint64_t turns_left, repeats, sent;
  uint64_t unfinished_key; /* of its last turn; 0 if that one ended */
  uint64_t stamp;          /* of the turn that is placed */
  struct entry message;    /* of its latest turn */
  uint64_t *queued;        /* the list that comes with its next turn */
  size_t queued_count;
  struct entry_context context;
  struct window windows[STREAMS];
};

static enum status nonsense(const struct merge *merge) {
  return tb__segment_damaged(&merge->segment, "has entries that make no sense");
}

static enum status refill(struct merge *merge, struct cursor *cursor, enum stream stream) {
  struct window *window = &cursor->windows[stream];
  if (!window->bytes)
    window->at = window->end = window->bytes = tb__allocate(ENTRY_MAX + FRAME_BYTES_MAX + ENTRY_MAX);
  while (window->end - window->at < ENTRY_MAX && !window->ended) {
    size_t kept = (size_t)(window->end - window->at), size;
    memmove(window->bytes, window->at, kept);
    TRY(tb__segment_read(&merge->segment, cursor->worker, stream, &window->offset, window->bytes + kept, &size));
    window->at = window->bytes;
    window->end = window->bytes + kept + size;
    window->ended = !size;
  }
  return STATUS_OK;
}

static inline enum status look_into(struct merge *merge, struct cursor *cursor, enum stream stream) {
  const struct window *window = &cursor->windows[stream];
  return LIKELY(window->end - window->at >= ENTRY_MAX) ? STATUS_OK : refill(merge, cursor, stream);
}

#define INLINE static inline __attribute__((always_inline))

/* Of the next entry, which is not decoded: a stream that is still being written may stop in the middle of one, after
 * the turns that are wanted. */
INLINE enum entry_kind next_kind(const struct cursor *cursor) {
  const struct window *window = &cursor->windows[STREAM_ENTRIES];
  return LIKELY(window->at < window->end) ? entry_kind_at(window->at) : ENTRY_NONE;
}

INLINE enum status take_entry(struct merge *merge, struct cursor *cursor, struct entry *entry) {
  struct window *window = &cursor->windows[STREAM_ENTRIES];
  const uint8_t *next = entry_decode(window->at, &cursor->context, entry);
  if (UNLIKELY(!next || next > window->end))
    return nonsense(merge);
  window->at = next;
  return look_into(merge, cursor, STREAM_ENTRIES);
}

static enum status take_list(struct merge *merge, struct cursor *cursor) {
  for (struct entry entry = {0}; next_kind(cursor) == ENTRY_QUEUED;
       *APPEND(cursor->queued, cursor->queued_count) = entry.actor)
    TRY(take_entry(merge, cursor, &entry));
  return STATUS_OK;
}

/* Finds where the cursor's next turn belongs. */
INLINE enum status place(struct merge *merge, struct cursor *cursor) {
  struct entry subtrace = {.step = 1};
  if (UNLIKELY(cursor->message.kind == ENTRY_FORESEEN) && !cursor->repeats && next_kind(cursor) == ENTRY_HASH)
    TRY(take_entry(merge, cursor, &(struct entry){0}));
  if (!cursor->repeats && next_kind(cursor) == ENTRY_QUEUED) /* the step comes after the list */
    TRY(take_list(merge, cursor));
  if (!cursor->repeats && next_kind(cursor) == ENTRY_SUBTRACE)
    TRY(take_entry(merge, cursor, &subtrace));
  if (UNLIKELY(subtrace.step - 1 >= UNFINISHED_KEY - 1 - cursor->stamp))
    return nonsense(merge);
  cursor->stamp += subtrace.step;
  cursor->key = UNLIKELY(cursor->turns_left == 1) && cursor->unfinished_key ? cursor->unfinished_key : cursor->stamp;
  return STATUS_OK;
}

static inline bool precedes(const struct cursor *a, const struct cursor *b) {
  return a->key < b->key || (a->key == b->key && a->worker < b->worker);
}

static inline void sift_down(struct merge *merge, unsigned at) {
  struct cursor **heap = merge->heap;
  for (unsigned child; (child = 2 * at + 1) < merge->heap_size; at = child) {
    child += child + 1 < merge->heap_size && precedes(heap[child + 1], heap[child]);
    if (!precedes(heap[child], heap[at]))
      return;
    struct cursor *moved = heap[at];
    heap[at] = heap[child];
    heap[child] = moved;
  }
}

enum status tb__merge_open(struct merge *merge, int recording, uint64_t first_turn) {
  *merge = (struct merge){.recording = recording};
  if (tb__segment_open(&merge->segment, recording, first_turn, &merge->summary, NULL, NULL) != STATUS_OK)
    merge->damage = tb__format("%s", tb__failure());
  const struct mark *mark = &merge->summary.last;
  merge->cursors = tb__allocate(mark->workers * sizeof *merge->cursors);
  for (unsigned i = 0; i < mark->unfinished_count; i++)
    merge->cursors[mark->unfinished[i]].unfinished_key = UNFINISHED_KEY + i;
  for (unsigned i = 0; i < mark->workers; i++) {
    struct cursor *cursor = &merge->cursors[i];
    cursor->worker = i;
    if (!(cursor->turns_left = mark->counts[i]))
      continue;
    TRY(look_into(merge, cursor, STREAM_ENTRIES));
    TRY(place(merge, cursor));
    merge->heap[merge->heap_size++] = cursor;
  }
  for (unsigned at = merge->heap_size / 2; at--;)
    sift_down(merge, at);
  return STATUS_OK;
}

void tb__merge_close(struct merge *merge) {
  for (unsigned i = 0; merge->cursors && i < merge->summary.last.workers; i++)
    for (enum stream stream = 0; stream < STREAMS; stream++)
      free(merge->cursors[i].windows[stream].bytes);
  for (unsigned i = 0; merge->cursors && i < merge->summary.last.workers; i++)
    free(merge->cursors[i].queued);
  free(merge->queued);
  merge->queued = NULL;
  free(merge->cursors);
  free(merge->damage);
  merge->cursors = NULL;
  merge->damage = NULL;
  tb__segment_close(&merge->segment);
}

enum status tb__merge_open_next(struct merge *merge) {
  if (merge->damage && merge->summary.last.kind != MARK_SEALED)
    return FAIL(STATUS_DAMAGED, "%s", merge->damage);
  if (merge->summary.last.kind != MARK_SEALED || !merge->summary.turns)
    return tb__segment_damaged(&merge->segment, "ends early");
  uint64_t first_turn = merge->segment.first_turn + merge->summary.turns;
  tb__merge_close(merge);
  return tb__merge_open(merge, merge->recording, first_turn);
}

INLINE enum status take_message(struct merge *merge, struct cursor *cursor) {
  if (cursor->repeats) {
    cursor->repeats--;
    return STATUS_OK;
  }
  enum entry_kind kind = next_kind(cursor);
  if (LIKELY(kind == ENTRY_MESSAGE))
    return take_entry(merge, cursor, &cursor->message); /* apart, so that the decoder is made for this kind */
  if (kind == ENTRY_PROMISE_MESSAGE || kind == ENTRY_EXTERNAL)
    return take_entry(merge, cursor, &cursor->message);
  if (kind == ENTRY_FORESEEN) {
    TRY(take_entry(merge, cursor, &cursor->message));
    cursor->repeats = cursor->message.count - 1;
    return cursor->message.count ? STATUS_OK : nonsense(merge);
  }
  struct entry run = {0};
  if (kind == ENTRY_REPEAT)
    TRY(take_entry(merge, cursor, &run));
  cursor->repeats = run.count - 1;
  return run.count && cursor->message.kind == ENTRY_MESSAGE ? STATUS_OK : nonsense(merge);
}

INLINE bool is_step(enum entry_kind kind) {
  return kind == ENTRY_SPAWN || kind == ENTRY_CALL || kind == ENTRY_SENT || kind == ENTRY_DETAIL;
}

static void remove_from_heap(struct merge *merge, unsigned at) {
  merge->heap[at] = merge->heap[--merge->heap_size];
  for (at = merge->heap_size / 2; at--;)
    sift_down(merge, at);
}

INLINE enum status pass_current(struct merge *merge) {
  if (!merge->current)
    return STATUS_OK;
  if (merge->current->turns_left)
    TRY(place(merge, merge->current));
  else
    merge->heap[0] = merge->heap[--merge->heap_size];
  if (merge->heap_size > 1)
    sift_down(merge, 0);
  merge->current = NULL;
  return STATUS_OK;
}

struct cursor *tb__merge_detach(struct merge *merge) {
  remove_from_heap(merge, 0);
  merge->current = NULL;
  return merge->reading;
}

enum status tb__merge_attach(struct merge *merge, struct cursor *cursor) {
  if (!cursor->turns_left)
    return STATUS_OK;
  TRY(place(merge, cursor));
  merge->heap[merge->heap_size++] = cursor;
  for (unsigned at = merge->heap_size / 2; at--;)
    sift_down(merge, at);
  return STATUS_OK;
}

void tb__merge_read_from(struct merge *merge, struct cursor *cursor) {
  merge->reading = cursor;
  merge->bare_sent = UINT64_MAX;
}

enum status tb__merge_next_stamp(struct merge *merge, uint64_t *stamp) {
  TRY(pass_current(merge));
  *stamp = merge->heap_size && merge->heap[0]->key < UNFINISHED_KEY ? merge->heap[0]->key : UINT64_MAX;
  return STATUS_OK;
}

uint64_t tb__merge_unfinished_stamp(const struct merge *merge, unsigned worker) {
  for (unsigned at = 0; at < merge->heap_size; at++)
    if (merge->heap[at]->worker == worker && merge->heap[at]->key >= UNFINISHED_KEY)
      return merge->heap[at]->stamp;
  return 0;
}

bool tb__merge_has_detail(const struct merge *merge) {
  return !merge->reading->repeats && next_kind(merge->reading) == ENTRY_DETAIL;
}

static void take_foreseen(struct merge *merge, struct cursor *cursor, struct recorded_turn *turn) {
  turn->is_foreseen = true;
  merge->bare_sent = merge->bare_sent == UINT64_MAX ? UINT64_MAX : ANY_SENT;
  if (!(turn->lists_queue = cursor->queued_count))
    return;
  free(merge->queued);
  merge->queued = cursor->queued;
  merge->queued_count = cursor->queued_count;
  cursor->queued = NULL;
  cursor->queued_count = 0;
}

enum status tb__merge_take_hash(struct merge *merge, struct entry *hash) {
  struct cursor *cursor = merge->reading;
  hash->kind = ENTRY_NONE;
  return cursor->repeats || next_kind(cursor) != ENTRY_HASH ? STATUS_OK : take_entry(merge, cursor, hash);
}

/* Whether the entries of the last turn of a run are no more than a few spawns and calls. */
static bool has_only_simple_steps(const struct cursor *cursor) {
  const struct window *window = &cursor->windows[STREAM_ENTRIES];
  struct entry_context context = cursor->context;
  const uint8_t *at = window->at;
  for (unsigned i = 0; i < SIMPLE_STEPS_MAX && at && at < window->end; i++) {
    enum entry_kind kind = entry_kind_at(at);
    if (kind != ENTRY_CALL && kind != ENTRY_SPAWN)
      return !is_step(kind) && kind != ENTRY_CHECKSUM;
    at = entry_decode(at, &context, &(struct entry){0});
  }
  return false;
}

enum status tb__merge_take_simple(struct merge *merge, uint64_t *count) {
  struct cursor *cursor = merge->current;
  if (!cursor || cursor->turns_left <= 1 || !*count) {
    *count = 0;
    return STATUS_OK;
  }
  if (!cursor->repeats && next_kind(cursor) == ENTRY_FORESEEN) {
    TRY(take_entry(merge, cursor, &cursor->message));
    if (!(cursor->repeats = cursor->message.count))
      return nonsense(merge);
  }
  enum entry_kind after = next_kind(cursor);
  bool takes_last = after == ENTRY_HASH || (cursor->repeats == 1 && has_only_simple_steps(cursor));
  *count = smaller(smaller(*count, cursor->turns_left - 1), cursor->repeats - (cursor->repeats && !takes_last));
  cursor->repeats -= *count;
  cursor->turns_left -= *count;
  cursor->stamp += *count;
  merge->bare_sent = !cursor->repeats && is_step(after) ? UINT64_MAX : ANY_SENT;
  return STATUS_OK;
}

INLINE enum status take_turn(struct merge *merge, struct cursor *cursor, struct recorded_turn *turn) {
  merge->reading = cursor;
  cursor->turns_left--;
  *turn = (struct recorded_turn){cursor->context.actor, &cursor->message, cursor->key >= UNFINISHED_KEY,
                                 .worker = cursor->worker, .stamp = cursor->stamp};
  TRY(take_message(merge, cursor));
  enum entry_kind kind = cursor->repeats ? ENTRY_NONE : next_kind(cursor);
  merge->bare_sent = is_step(kind) || kind == ENTRY_CHECKSUM ? UINT64_MAX : cursor->sent;
  if (cursor->message.kind == ENTRY_FORESEEN)
    take_foreseen(merge, cursor, turn);
  if (LIKELY(kind != ENTRY_CHECKSUM))
    return STATUS_OK;
  struct entry checksum = {0};
  TRY(take_entry(merge, cursor, &checksum));
  turn->has_checksum = true;
  turn->checksum = (uint32_t)checksum.checksum;
  return STATUS_OK;
}

enum status tb__merge_next(struct merge *merge, struct recorded_turn *turn) {
  TRY(pass_current(merge));
  while (UNLIKELY(!merge->heap_size))
    TRY(tb__merge_open_next(merge));
  return take_turn(merge, merge->current = merge->heap[0], turn);
}

enum status tb__merge_take_unfinished(struct merge *merge, unsigned worker, struct recorded_turn *turn,
                                      uint64_t *number) {
  struct cursor *cursor = &merge->cursors[worker];
  unsigned at = 0;
  while (merge->heap[at] != cursor)
    at++;
  remove_from_heap(merge, at);
  *number = merge->segment.first_turn + merge->summary.turns - merge->summary.last.unfinished_count +
            (cursor->key - UNFINISHED_KEY);
  return take_turn(merge, cursor, turn);
}

enum status tb__merge_step(struct merge *merge, struct entry *step) {
  struct cursor *cursor = merge->reading;
  if (cursor->repeats || !is_step(next_kind(cursor))) { /* steps belong to a run's last turn */
    step->kind = ENTRY_SENT;
    step->count = cursor->sent;
    return STATUS_OK;
  }
  TRY(take_entry(merge, cursor, step));
  if (step->kind == ENTRY_SENT)
    cursor->sent = step->count;
  return STATUS_OK;
}

static enum status data_missing(const struct merge *merge) {
  return tb__segment_damaged(&merge->segment, "lacks data that came from outside");
}

enum status tb__merge_data(struct merge *merge, void *bytes, size_t size) {
  struct window *window = &merge->reading->windows[STREAM_DATA];
  for (size_t done = 0, part; done < size; done += part) {
    TRY(look_into(merge, merge->reading, STREAM_DATA));
    if (!(part = smaller(size - done, (size_t)(window->end - window->at))))
      return data_missing(merge);
    memcpy((uint8_t *)bytes + done, window->at, part);
    window->at += part;
  }
  return STATUS_OK;
}

enum status tb__merge_number(struct merge *merge, uint64_t *value) {
  struct window *window = &merge->reading->windows[STREAM_DATA];
  TRY(look_into(merge, merge->reading, STREAM_DATA));
  *value = get_varint(&window->at);
  return window->at <= window->end ? STATUS_OK : data_missing(merge);
}
