#include "tracer/recorder/drain.h"

#include "tracer/format/digest.h"

#include <sys/mman.h>

#define RAW_ENTRIES_AT_ONCE 1024
#define BYTES_AN_EMPTYING (RING_BYTES / 8) /* in a flood */
#define OVERWRITTEN "the program has overwritten its trace buffers"

enum status drain_open(struct drain *drain, int buffers_fd) {
  *drain = (struct drain){buffers_fd, tb__buffers_map(buffers_fd), .tick_time = tb__clock(CLOCK_REALTIME),
                          .empty_by = INT64_MAX};
  return drain->buffers ? STATUS_OK : FAIL(STATUS_MACHINE, "cannot map the trace buffers: %m");
}

void drain_start(struct drain *drain, struct sink *sink, unsigned format) {
  encoder_open(&drain->encoder, sink);
  drain->encoder.format = format;
  encoder_begin(&drain->encoder, 1);
}

void drain_take_over(struct drain *drain, struct sink *sink, unsigned format) {
  encoder_open(&drain->encoder, sink);
  drain->encoder.format = format;
  drain->skipping = drain->has_lost_place = drain->ignores_cuts = true;
  drain->tick = (drain->buffers->floor & ~FLOOR_GATE) >> TICK_SHIFT;
}

void drain_close(struct drain *drain) {
  for (unsigned i = 0; i < drain->workers; i++) {
    free(drain->per_worker[i].entries);
    for (enum stream stream = 0; stream < STREAMS; stream++)
      tb__ring_unmap(drain->per_worker[i].rings[stream]);
  }
  if (drain->buffers)
    munmap(drain->buffers, RING_BYTES);
  encoder_close(&drain->encoder);
}

static void abandon(struct drain *drain, const char *reason) {
  if (!drain->skipping)
    drain->encoder.sink->abandon(drain->encoder.sink, reason);
  drain->skipping = true;
}

void drain_give_up(struct drain *drain, const char *reason) {
  enum loss none = LOSS_NONE;
  abandon(drain, reason);
  drain->over = true;
  atomic_compare_exchange_strong(&drain->buffers->loss, &none, LOSS_NO_RECORDER);
}

static void find_workers(struct drain *drain) {
  unsigned workers = drain->workers ? drain->workers : atomic_load(&drain->buffers->workers);
  if (workers > WORKERS_MAX)
    drain_give_up(drain, OVERWRITTEN);
  while (drain->workers < workers && !drain->over) {
    unsigned i = drain->workers++;
    drain->per_worker[i].entries = tb__allocate(FRAME_BYTES_MAX + (RAW_ENTRIES_AT_ONCE + 2) * CODED_ENTRY_MAX);
    for (enum stream stream = 0; stream < STREAMS; stream++) {
      drain->per_worker[i].heads[stream] = drain->per_worker[i].tails[stream] =
          drain->buffers->per_worker[i].tails[stream];
      if (!(drain->per_worker[i].rings[stream] = tb__ring_map(drain->buffers_fd, i, stream)))
        drain_give_up(drain, "the recorder had no memory for the trace buffers");
    }
  }
}

/* Raw entries first: the data of every raw entry that is seen is then seen too. */
static void look_at(struct drain *drain, unsigned worker) {
  struct drain_worker *buffer = &drain->per_worker[worker];
  const struct worker_buffer *shared = &drain->buffers->per_worker[worker];
  buffer->turns_while_stalled = atomic_load_explicit(&shared->turns_while_stalled, memory_order_acquire);
  uintptr_t place =
      (uintptr_t)atomic_load_explicit(&shared->raw_head, memory_order_acquire) - (uintptr_t)shared->raw_ring;
  buffer->heads[STREAM_ENTRIES] += (place - buffer->heads[STREAM_ENTRIES]) % RING_BYTES;
  buffer->heads[STREAM_DATA] = atomic_load_explicit(&shared->data_head, memory_order_acquire);
}

/* All that are coded, or else only a full frame. */
static void write_entries(struct drain *drain, unsigned worker, bool all) {
  struct drain_worker *buffer = &drain->per_worker[worker];
  if (all)
    buffer->entry_bytes =
        (size_t)(coder_settle(&buffer->coder, buffer->entries + buffer->entry_bytes) - buffer->entries);
  size_t size = all ? buffer->entry_bytes : buffer->entry_bytes / FRAME_BYTES_MAX * FRAME_BYTES_MAX;
  if (!size)
    return;
  if (!drain->skipping)
    encoder_append(&drain->encoder, worker, STREAM_ENTRIES, buffer->entries, size);
  memmove(buffer->entries, buffer->entries + size, buffer->entry_bytes -= size);
}

/* The last raw entry is not given back, since its turn may yet end. */
static void take_raw_entries(struct drain *drain, unsigned worker, uint64_t head) {
  struct drain_worker *buffer = &drain->per_worker[worker];
  uint64_t *tail = &buffer->tails[STREAM_ENTRIES];
  do {
    size_t count = smaller((head - *tail) / sizeof(struct raw_entry), RAW_ENTRIES_AT_ONCE);
    const struct raw_entry *last =
        (const struct raw_entry *)(buffer->rings[STREAM_ENTRIES] + (*tail - sizeof *last) % RING_BYTES);
    uint8_t *end = coder_code(&buffer->coder, last + 1, count, buffer->entries + buffer->entry_bytes, &buffer->turns);
    if (!end)
      return drain_give_up(drain, OVERWRITTEN);
    buffer->entry_bytes = (size_t)(end - buffer->entries);
    if ((*tail += count * sizeof *last))
      atomic_store_explicit(&drain->buffers->per_worker[worker].tails[STREAM_ENTRIES], *tail - sizeof *last,
                            memory_order_release);
    write_entries(drain, worker, false);
  } while (*tail < head);
}

/* The turns are then counted from what the worker publishes of them, which lags by a tick. */
static void skip_raw_entries(struct drain *drain, unsigned worker, uint64_t head) {
  struct drain_worker *buffer = &drain->per_worker[worker];
  struct worker_buffer *shared = &drain->buffers->per_worker[worker];
  if ((buffer->tails[STREAM_ENTRIES] = head))
    atomic_store_explicit(&shared->tails[STREAM_ENTRIES], head - sizeof(struct raw_entry), memory_order_release);
  buffer->turns =
      larger(larger(buffer->turns, shared->turns_at_rest), larger(shared->turns_before[0], shared->turns_before[1]));
}

static uint64_t open_turns(const struct drain_worker *buffer, uint64_t head) {
  const struct raw_entry *last =
      (const struct raw_entry *)(buffer->rings[STREAM_ENTRIES] + (head - sizeof *last) % RING_BYTES);
  uint32_t tag = head == buffer->tails[STREAM_ENTRIES] ? 0 : __atomic_load_n(&last->tag, __ATOMIC_RELAXED);
  return (uint8_t)tag == RAW_FORESEEN ? (uint8_t)(tag >> 8) : 0;
}

static uint64_t turns_of(const struct drain_worker *buffer) {
  return buffer->turns + buffer->open_turns;
}

static void take(struct drain *drain, unsigned worker, const uint64_t shared_heads[STREAMS], bool is_final) {
  struct drain_worker *buffer = &drain->per_worker[worker];
  uint64_t raw_head = shared_heads[STREAM_ENTRIES], head = shared_heads[STREAM_DATA], tail = buffer->tails[STREAM_DATA];
  uint64_t raw_bytes = raw_head - buffer->tails[STREAM_ENTRIES];
  if (head - tail > RING_BYTES || raw_bytes > RING_BYTES || raw_bytes % sizeof(struct raw_entry))
    drain_give_up(drain, OVERWRITTEN);
  if (drain->over)
    return;
  if (!drain->skipping)
    encoder_append(&drain->encoder, worker, STREAM_DATA, buffer->rings[STREAM_DATA] + tail % RING_BYTES, head - tail);
  buffer->tails[STREAM_DATA] = head;
  atomic_store_explicit(&drain->buffers->per_worker[worker].tails[STREAM_DATA], head, memory_order_release);
  buffer->open_turns = is_final || drain->has_lost_place ? 0 : open_turns(buffer, raw_head);
  raw_head -= buffer->open_turns ? sizeof(struct raw_entry) : 0;
  (drain->has_lost_place ? skip_raw_entries : take_raw_entries)(drain, worker, raw_head);
}

uint64_t drain_turns_begun(const struct drain *drain) {
  uint64_t turns = 0;
  for (unsigned i = 0; i < drain->workers; i++)
    turns += turns_of(&drain->per_worker[i]);
  return turns;
}

/* `mark->counts` holds each worker's turns since the run began. */
static void write_mark(struct drain *drain, struct mark *mark) {
  mark->workers = drain->workers;
  for (unsigned i = 0; i < drain->workers; i++) {
    write_entries(drain, i, true);
    mark->counts[i] -= smaller(mark->counts[i], drain->per_worker[i].turns_at_cut);
  }
  mark->since = drain->tick_time;
  mark->time = drain->tick_time = (int64_t)larger(tb__clock(CLOCK_REALTIME), drain->tick_time);
  mark->turns_begun = drain->turns_marked = drain_turns_begun(drain);
  mark->longest_turn = drain->longest_turn;
  mark->monotonic = tb__clock(CLOCK_MONOTONIC);
  if (!drain->skipping)
    encoder_mark(&drain->encoder, mark);
}

/* A cut with no turn before it, for a snapshot of an idle program, leaves the segment as it is. */
static void follow_cut(struct drain *drain) {
  struct mark mark = {.kind = MARK_SEALED, .workers = drain->workers};
  for (unsigned i = 0; i < drain->workers; i++) {
    look_at(drain, i);
    take(drain, i, drain->buffers->per_worker[i].cut_heads, true);
    write_entries(drain, i, true);
    drain->per_worker[i].coder = (struct coder){0};
    drain->per_worker[i].turns = mark.counts[i] = drain->buffers->per_worker[i].cut_turns;
  }
  drain->cuts++;
  drain->has_lost_place = false;
  uint64_t next_turn = mark_turns(&mark) + 1;
  if (drain->over || next_turn == drain->encoder.first_turn)
    return;
  write_mark(drain, &mark);
  for (unsigned i = 0; i < drain->workers; i++)
    drain->per_worker[i].turns_at_cut += mark.counts[i];
  drain->skipping = false;
  encoder_begin(&drain->encoder, next_turn);
}

/* A guest has one worker, and has stopped writing of its own accord. So all its turns that have ended are sound. */
static void keep_ended_turns(struct drain *drain, const uint64_t heads[STREAMS]) {
  if (drain->skipping || drain->workers != 1)
    return;
  take(drain, 0, heads, true);
  struct mark mark = {MARK_FIRM, .counts = {drain->per_worker[0].turns - drain->per_worker[0].coder.in_turn}};
  write_mark(drain, &mark);
}

/* `heads` are those of the first worker, as far as no cut lies before them. */
static void notice_stalls(struct drain *drain, uint32_t stalls, const uint64_t heads[STREAMS]) {
  static const char *const reasons[] = {
      [LOSS_NO_RECORDER] = "the program could not reach the recorder",
      [LOSS_SOCKET_CLOSED] = "the program closed the descriptors that Turnback records through",
      [LOSS_NO_MEMORY] = "the program had no memory for the trace buffers",
      [LOSS_UNRECORDABLE] = "the program did what cannot be recorded",
  };
  enum loss loss = atomic_load(&drain->buffers->loss);
  uint32_t detections = drain->buffers->strace_detections;
  if (detections != drain->strace_detections)
    drain->straced_until = tb__clock(CLOCK_MONOTONIC) + 3 * STRACE_LOOK_PERIOD;
  drain->strace_detections = detections;
  bool has_spun = stalls != drain->stalls && atomic_exchange(&drain->buffers->stalled_by_spinning, false);
  if (loss == LOSS_UNRECORDABLE && drain->workers && atomic_load(&drain->buffers->cuts) == drain->cuts)
    look_at(drain, 0);
  if (has_spun || loss == LOSS_UNRECORDABLE)
    keep_ended_turns(drain, heads);
  if (loss != LOSS_NONE && loss != LOSS_SECOND_RUN)
    drain_give_up(drain, loss < COUNT(reasons) ? reasons[loss] : OVERWRITTEN);
  else if (stalls != drain->stalls)
    abandon(drain, has_spun                                            ? "a thread ran for too long with no system call"
                   : tb__clock(CLOCK_MONOTONIC) < drain->straced_until ? "strace was attached"
                                                                       : "the recorder fell too far behind");
}

/* Takes only one side of the run, so that those after it can follow the last cut. */
static void take_main_details(struct drain *drain, bool after_run) {
  struct buffers *buffers = drain->buffers;
  uint64_t head = buffers->main_head, border = buffers->main_before_run, tail = buffers->main_tail;
  if (head - tail > MAIN_RING_BYTES)
    return drain_give_up(drain, OVERWRITTEN);
  uint64_t end = after_run ? (border && tail >= border ? head : 0) : border ? smaller(head, border) : head;
  for (size_t part; tail < end; buffers->main_tail = tail += part) {
    part = smaller(end - tail, MAIN_RING_BYTES - tail % MAIN_RING_BYTES);
    if (!drain->skipping)
      encoder_append(&drain->encoder, after_run, STREAM_MAIN, main_ring(buffers) + tail % MAIN_RING_BYTES, part);
  }
}

static struct digest_page *digest_page(const struct drain *drain, enum digest_time time) {
  return (struct digest_page *)((char *)drain->buffers + digest_page_offset(time));
}

bool drain_awaits_digest(const struct drain *drain) {
  return !drain->over && digest_page(drain, DIGEST_AT_END)->state == DIGEST_WRITING;
}

/* One that comes after the next cut is of no use. */
static void take_digest(struct drain *drain, enum digest_time time) {
  struct digest_page *page = digest_page(drain, time);
  if (page->state == DIGEST_WRITING && page->cut + 2 < drain->cuts)
    page->state = DIGEST_FREE; /* its writer was killed */
  if (page->state != DIGEST_READY || page->cut > drain->cuts)
    return;
  bool wanted =
      page->cut == drain->cuts && (time == DIGEST_AT_END || drain->digested_turn != drain->encoder.first_turn);
  if (wanted && !drain->skipping) {
    encoder_append(&drain->encoder, time, STREAM_DIGEST, page->bytes,
                   smaller(page->size, DIGEST_PAGE_BYTES - sizeof *page));
    drain->digested_turn = drain->encoder.first_turn;
    drain->digest_is_new = true;
  }
  page->state = DIGEST_FREE;
}

static void empty_buffers(struct drain *drain) {
  find_workers(drain);
  for (unsigned i = 0; i < drain->workers; i++)
    look_at(drain, i);
  take_main_details(drain, false);
  take_digest(drain, DIGEST_AT_CUT);
  /* Only now: if anything seen above lies after a cut or a stall, that is seen too. There is one cut at a time. */
  if (drain->ignores_cuts) {
    drain->cuts = atomic_load(&drain->buffers->cuts);
  } else if (atomic_load(&drain->buffers->cuts) != drain->cuts) {
    uint32_t cleared = atomic_load(&drain->buffers->stalls_cleared);
    for (unsigned i = 0; i < drain->workers; i++)
      look_at(drain, i);
    notice_stalls(drain, cleared, drain->buffers->per_worker[0].cut_heads);
    drain->stalls = cleared;
    follow_cut(drain);
  }
  notice_stalls(drain, atomic_load(&drain->buffers->stalls), drain->per_worker[0].heads);
  for (enum digest_time time = 0; time < DIGEST_TIMES; time++)
    take_digest(drain, time);
  if (atomic_load(&drain->buffers->cuts) == drain->cuts)
    take_main_details(drain, true);
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  uint64_t bytes = 0;
  for (unsigned i = 0; i < drain->workers; i++) {
    struct drain_worker *buffer = &drain->per_worker[i];
    bytes = larger(bytes, buffer->heads[STREAM_ENTRIES] - buffer->tails[STREAM_ENTRIES]);
    take(drain, i, buffer->heads, drain->program_is_gone);
    if (buffer->turns_while_stalled < buffer->turns)
      continue;
    buffer->turns = buffer->turns_while_stalled;
    buffer->open_turns = 0;
  }
  int64_t period = (int64_t)(smaller(now - drain->emptied_at, TICK_PERIOD) * BYTES_AN_EMPTYING / (bytes + 1));
  drain->empty_by = period < TICK_PERIOD ? now + (int64_t)larger(period, MILLISECOND) : INT64_MAX;
  drain->emptied_at = now;
}

void drain_empty(struct drain *drain) {
  if (atomic_load(&drain->buffers->loss) == LOSS_SECOND_RUN)
    drain_finish(drain); /* the first run is whole */
  else if (!drain->over)
    empty_buffers(drain);
}

/* Counts each worker's turns before the present tick. Returns false if some worker may yet add to those. */
static bool count_firm_turns(const struct drain *drain, uint64_t *counts) {
  for (unsigned i = 0; i < drain->workers; i++) {
    const struct worker_buffer *buffer = &drain->buffers->per_worker[i];
    bool awake = atomic_load(&buffer->awake);
    counts[i] = atomic_load(&buffer->turns_at_rest);
    uint64_t tick = atomic_load(&buffer->tick);
    if (tick == drain->tick)
      counts[i] = atomic_load(&buffer->turns_before[tick & 1]);
    else if (awake || tick > drain->tick)
      return false;
  }
  return true;
}

static void time_turns(struct drain *drain) {
  int64_t now = tb__clock(CLOCK_MONOTONIC), step = drain->timed_at ? now - drain->timed_at : 0;
  bool running = atomic_load(&drain->buffers->ending) == ENDING_INTERRUPTED;
  drain->timed_at = now;
  drain->time_outside_run = running ? 0 : drain->time_outside_run + step;
  drain->oldest_turn = 0;
  for (unsigned i = 0; i < drain->workers; i++) {
    struct drain_worker *buffer = &drain->per_worker[i];
    bool same_turn = turns_of(buffer) == buffer->turns_when_timed && atomic_load(&drain->buffers->per_worker[i].awake);
    buffer->time_in_turn = same_turn ? buffer->time_in_turn + step : 0;
    buffer->turns_when_timed = turns_of(buffer);
    drain->oldest_turn = (int64_t)larger(drain->oldest_turn, buffer->time_in_turn);
  }
  drain->longest_turn = (int64_t)larger(drain->longest_turn, larger(drain->oldest_turn, drain->time_outside_run));
}

/* The present tick is kept until it is firm, or it would never be while turns outlast ticks. A worker that has run
 * through all of a tick's stamps has left it, though. */
static void start_tick(struct drain *drain, bool firm) {
  uint64_t latest = drain->tick;
  for (unsigned i = 0; i < drain->workers; i++)
    latest = larger(latest, atomic_load(&drain->buffers->per_worker[i].tick));
  if (!firm && latest == drain->tick)
    return;
  drain->tick = latest + 1;
  tb__floor_raise(drain->buffers, drain->tick << TICK_SHIFT);
}

void drain_tick(struct drain *drain) {
  find_workers(drain);
  struct mark mark = {.workers = drain->workers};
  bool firm = count_firm_turns(drain, mark.counts); /* before emptying, so that all of those get written */
  drain_empty(drain);
  time_turns(drain);

  uint64_t firm_turns = mark_turns(&mark);
  if (firm && (firm_turns > drain->turns_firm || drain->digest_is_new)) {
    drain->digest_is_new = false;
    mark.kind = MARK_FIRM;
    drain->turns_firm = firm_turns;
  }
  if (mark.kind == MARK_FIRM || drain_turns_begun(drain) != drain->turns_marked)
    write_mark(drain, &mark);
  drain->tick_time = (int64_t)larger(tb__clock(CLOCK_REALTIME), drain->tick_time);
  start_tick(drain, firm);
}

/* The first turn to be blamed comes last. If the program could blame none, the one that had run longest does. */
static void order_unfinished(const struct drain *drain, struct mark *mark) {
  uint64_t ranks[WORKERS_MAX];
  for (unsigned i = 0; i < drain->workers; i++) {
    const struct worker_buffer *buffer = &drain->buffers->per_worker[i];
    if (!drain->per_worker[i].coder.in_turn)
      continue;
    if (drain->per_worker[i].coder.is_foreseen) {
      mark->has_hash = true;
      mark->hash = stored_hash(drain->per_worker[i].coder.hash);
    }
    bool blamed = buffer->blame && buffer->blame <= BLAME_CHECK && buffer->blamed_turn == drain->per_worker[i].turns;
    bool same_turn = drain->per_worker[i].turns == drain->per_worker[i].turns_when_timed;
    ranks[i] = blamed      ? UINT64_MAX - buffer->blame_order
               : same_turn ? 1 + (uint64_t)drain->per_worker[i].time_in_turn
                           : 0;
    unsigned at = mark->unfinished_count++;
    for (; at && ranks[mark->unfinished[at - 1]] > ranks[i]; at--)
      mark->unfinished[at] = mark->unfinished[at - 1];
    mark->unfinished[at] = (uint8_t)i;
    if (!blamed || at + 1 != mark->unfinished_count)
      continue;
    mark->blame = buffer->blame;
    memcpy(mark->actor, buffer->blamed_actor, sizeof mark->actor - 1);
    memcpy(mark->message, buffer->blamed_message, sizeof mark->message - 1);
  }
}

void drain_finish(struct drain *drain) {
  if (drain->over)
    return;
  drain->program_is_gone = true;
  empty_buffers(drain);
  struct mark mark = {.kind = MARK_ENDED, .ending = atomic_load(&drain->buffers->ending)};
  if (mark.ending > ENDING_UNSTARTED)
    drain_give_up(drain, OVERWRITTEN);
  for (unsigned i = 0; i < drain->workers && !drain->skipping; i++)
    mark.counts[i] = drain->per_worker[i].turns;
  order_unfinished(drain, &mark);
  write_mark(drain, &mark);
  if (atomic_load(&drain->buffers->loss) == LOSS_SECOND_RUN)
    drain_give_up(drain, "the program called tb_run a second time");
  drain->over = true;
}
