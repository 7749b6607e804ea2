#include "tracer/drain.h"

#include "tracer/entry.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#define OVERWRITTEN "the program has overwritten its trace buffers"

enum status drain_open(struct drain *drain, unsigned wanted_workers) {
  *drain = (struct drain){.tick_time = tb__clock(CLOCK_REALTIME)};
  drain->buffers_fd = memfd_create("turnback buffers", MFD_CLOEXEC);
  if (drain->buffers_fd < 0 || ftruncate(drain->buffers_fd, (off_t)tb__buffers_file_size()) != 0 ||
      !(drain->buffers = tb__buffers_map(drain->buffers_fd)))
    return errno == EFBIG
               ? FAIL(STATUS_MACHINE, "the trace buffers need a limit on file size (ulimit -f) of at least %zuM",
                      tb__buffers_file_size() >> 20)
               : FAIL(STATUS_MACHINE, "cannot make the trace buffers: %m");
  drain->buffers->wanted_workers = wanted_workers;
  drain->buffers->ending = ENDING_UNSTARTED;
  return STATUS_OK;
}

void drain_start(struct drain *drain, struct sink *sink) {
  encoder_open(&drain->encoder, sink);
  encoder_begin(&drain->encoder, 1);
}

void drain_close(struct drain *drain) {
  for (unsigned i = 0; i < drain->workers; i++)
    for (enum stream stream = 0; stream < STREAMS; stream++)
      tb__ring_unmap(drain->lanes[i].rings[stream]);
  if (drain->buffers)
    munmap(drain->buffers, sizeof *drain->buffers);
  tb__close_at(&drain->buffers_fd);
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

static void find_lanes(struct drain *drain) {
  unsigned workers = drain->workers ? drain->workers : atomic_load(&drain->buffers->workers);
  if (workers > WORKERS_MAX)
    drain_give_up(drain, OVERWRITTEN);
  while (drain->workers < workers && !drain->over) {
    unsigned i = drain->workers++;
    for (enum stream stream = 0; stream < STREAMS; stream++)
      if (!(drain->lanes[i].rings[stream] = tb__ring_map(drain->buffers_fd, i, stream)))
        drain_give_up(drain, "the recorder had no memory for the trace buffers");
  }
}

/* Entries first: the data of every entry that is seen is then seen too. */
static void look_at(struct drain *drain, unsigned worker) {
  struct drain_lane *lane = &drain->lanes[worker];
  const struct lane *shared = &drain->buffers->lanes[worker];
  lane->progress = atomic_load_explicit(&shared->progress, memory_order_acquire);
  lane->heads[STREAM_ENTRIES] += (lane->progress - lane->heads[STREAM_ENTRIES]) & PROGRESS_HEAD_BITS;
  lane->turns += (uint32_t)((lane->progress >> PROGRESS_TURNS_SHIFT) - lane->turns);
  lane->heads[STREAM_DATA] = atomic_load_explicit(&shared->data_head, memory_order_acquire);
}

static void take(struct drain *drain, unsigned worker, const uint64_t heads[STREAMS]) {
  struct drain_lane *lane = &drain->lanes[worker];
  for (enum stream stream = 0; stream < STREAMS; stream++) {
    uint64_t tail = lane->tails[stream], head = heads[stream];
    if (head - tail > RING_BYTES)
      drain_give_up(drain, OVERWRITTEN);
    if (!drain->skipping)
      encoder_append(&drain->encoder, worker, stream, lane->rings[stream] + tail % RING_BYTES, head - tail);
    lane->tails[stream] = head;
    atomic_store_explicit(&drain->buffers->lanes[worker].tails[stream], head, memory_order_release);
  }
}

uint64_t drain_turns_begun(const struct drain *drain) {
  uint64_t turns = 0;
  for (unsigned i = 0; i < drain->workers; i++)
    turns += drain->lanes[i].turns;
  return turns;
}

/* `mark->counts` holds each worker's turns since the run began. */
static void write_mark(struct drain *drain, struct mark *mark) {
  mark->workers = drain->workers;
  for (unsigned i = 0; i < drain->workers; i++)
    mark->counts[i] -= smaller(mark->counts[i], drain->lanes[i].turns_at_cut);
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
    drain->lanes[i].turns = mark.counts[i] = drain->buffers->lanes[i].cut_turns; /* a long stall may have wrapped it */
    look_at(drain, i);
    take(drain, i, drain->buffers->lanes[i].cut_heads);
  }
  drain->cuts++;
  uint64_t next_turn = mark_turns(&mark) + 1;
  if (drain->over || next_turn == drain->encoder.first_turn)
    return;
  write_mark(drain, &mark);
  for (unsigned i = 0; i < drain->workers; i++)
    drain->lanes[i].turns_at_cut += mark.counts[i];
  drain->skipping = false;
  encoder_begin(&drain->encoder, next_turn);
}

static void notice_stalls(struct drain *drain, uint32_t stalls) {
  static const char *const reasons[] = {
      [LOSS_NO_RECORDER] = "the program could not reach the recorder",
      [LOSS_SOCKET_CLOSED] = "the program closed the descriptors that Turnback records through",
      [LOSS_NO_MEMORY] = "the program had no memory for the trace buffers",
  };
  enum loss loss = atomic_load(&drain->buffers->loss);
  if (loss != LOSS_NONE && loss != LOSS_SECOND_RUN)
    drain_give_up(drain, loss < COUNT(reasons) ? reasons[loss] : OVERWRITTEN);
  else if (stalls != drain->stalls)
    abandon(drain, "the recorder fell too far behind");
}

static void empty_lanes(struct drain *drain) {
  find_lanes(drain);
  for (unsigned i = 0; i < drain->workers; i++)
    look_at(drain, i);
  /* Only now: if anything seen above lies after a cut or a stall, that is seen too. There is one cut at a time. */
  if (atomic_load(&drain->buffers->cuts) != drain->cuts) {
    uint32_t mended = atomic_load(&drain->buffers->stalls_mended);
    notice_stalls(drain, mended);
    drain->stalls = mended;
    follow_cut(drain);
  }
  notice_stalls(drain, atomic_load(&drain->buffers->stalls));
  for (unsigned i = 0; i < drain->workers; i++)
    take(drain, i, drain->lanes[i].heads);
}

void drain_empty(struct drain *drain) {
  if (atomic_load(&drain->buffers->loss) == LOSS_SECOND_RUN)
    drain_finish(drain); /* the first run is whole */
  else if (!drain->over)
    empty_lanes(drain);
}

/* Counts each worker's turns before the present tick. Returns false if some worker may yet add to those. */
static bool count_firm_turns(const struct drain *drain, uint64_t *counts) {
  for (unsigned i = 0; i < drain->workers; i++) {
    const struct lane *lane = &drain->buffers->lanes[i];
    bool awake = atomic_load(&lane->awake);
    counts[i] = atomic_load(&lane->turns_at_rest);
    uint64_t tick = atomic_load(&lane->tick);
    if (tick == drain->tick)
      counts[i] = atomic_load(&lane->turns_before[tick & 1]);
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
    struct drain_lane *lane = &drain->lanes[i];
    bool same_turn = lane->turns == lane->turns_when_timed && atomic_load(&drain->buffers->lanes[i].awake);
    lane->time_in_turn = same_turn ? lane->time_in_turn + step : 0;
    lane->turns_when_timed = lane->turns;
    drain->oldest_turn = (int64_t)larger(drain->oldest_turn, lane->time_in_turn);
  }
  drain->longest_turn = (int64_t)larger(drain->longest_turn, larger(drain->oldest_turn, drain->time_outside_run));
}

/* The present tick is kept until it is firm, or it would never be while turns outlast ticks. A worker that has run
 * through all of a tick's stamps has left it, though. */
static void start_tick(struct drain *drain, bool firm) {
  uint64_t latest = drain->tick;
  for (unsigned i = 0; i < drain->workers; i++)
    latest = larger(latest, atomic_load(&drain->buffers->lanes[i].tick));
  if (!firm && latest == drain->tick)
    return;
  drain->tick = latest + 1;
  atomic_store(&drain->buffers->floor, drain->tick << TICK_SHIFT);
}

void drain_tick(struct drain *drain) {
  find_lanes(drain);
  struct mark mark = {.workers = drain->workers};
  bool firm = count_firm_turns(drain, mark.counts); /* before emptying, so that all of those get written */
  drain_empty(drain);
  time_turns(drain);

  uint64_t firm_turns = mark_turns(&mark);
  if (firm && firm_turns > drain->turns_firm) {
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
    const struct lane *lane = &drain->buffers->lanes[i];
    if (!(drain->lanes[i].progress & PROGRESS_IN_TURN))
      continue;
    bool blamed = lane->blame && lane->blame <= BLAME_CHECK && lane->blamed_turn == (uint32_t)drain->lanes[i].turns;
    bool same_turn = drain->lanes[i].turns == drain->lanes[i].turns_when_timed;
    ranks[i] = blamed ? UINT64_MAX - lane->blame_order : same_turn ? 1 + (uint64_t)drain->lanes[i].time_in_turn : 0;
    unsigned at = mark->unfinished_count++;
    for (; at && ranks[mark->unfinished[at - 1]] > ranks[i]; at--)
      mark->unfinished[at] = mark->unfinished[at - 1];
    mark->unfinished[at] = (uint8_t)i;
    if (!blamed || at + 1 != mark->unfinished_count)
      continue;
    mark->blame = lane->blame;
    memcpy(mark->actor, lane->blamed_actor, sizeof mark->actor - 1);
    memcpy(mark->message, lane->blamed_message, sizeof mark->message - 1);
  }
}

void drain_finish(struct drain *drain) {
  if (drain->over)
    return;
  empty_lanes(drain);
  struct mark mark = {.kind = MARK_ENDED, .ending = atomic_load(&drain->buffers->ending)};
  if (mark.ending > ENDING_UNSTARTED)
    drain_give_up(drain, OVERWRITTEN);
  for (unsigned i = 0; i < drain->workers && !drain->skipping; i++) {
    mark.counts[i] = drain->lanes[i].turns;
    struct entry run = {.kind = ENTRY_REPEAT};
    run.count = drain->lanes[i].progress >> PROGRESS_REPEATS_SHIFT & PROGRESS_REPEATS_MAX;
    uint8_t bytes[ENTRY_MAX];
    size_t size = run.count ? (size_t)(entry_encode(bytes, &(struct entry_context){0}, run) - bytes) : 0;
    encoder_append(&drain->encoder, i, STREAM_ENTRIES, bytes, size);
  }
  order_unfinished(drain, &mark);
  write_mark(drain, &mark);
  if (atomic_load(&drain->buffers->loss) == LOSS_SECOND_RUN)
    drain_give_up(drain, "the program called tb_run a second time");
  drain->over = true;
}
