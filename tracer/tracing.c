#include "tracer/tracing.h"

#include "tracer/blame.h"
#include "tracer/contents.h"
#include "tracer/identity.h"

#include <errno.h>

#define NOTIFY_BYTES (RING_BYTES / 4)
#define HOOK_BYTES_MAX ((size_t)4 * ENTRY_MAX) /* no hook writes more entries than this */

/* A worker waits about two seconds for a recorder that makes no room. Then it goes on unrecorded, until the next cut.
 */
#define STALL_NAP (MILLISECOND / 5)
#define STALL_NAPS 8000

struct ring {
  uint8_t *bytes;
  uint64_t head;
  uint64_t limit; /* writing may go up to here without a look at the recorder */
};

/* One worker's. At a safepoint, the main thread's. */
struct pen {
  _Alignas(CACHE_LINE) struct lane *lane;
  const _Atomic uint64_t *floor;
  struct ring rings[STREAMS];
  struct entry_context context;
  uint64_t turns, repeats, tick, sent;
  uint64_t last_sender, last_method; /* of the subtrace's last turn, if that was a plain message; else 0 */
  bool checksums;
  bool stalled;           /* it only counts turns */
  struct writer external; /* the data of this turn's message, if that is external */
};

static struct pen *pens;

static bool is_trace_broken(void) {
  const struct buffers *buffers = tb__tracing.buffers;
  return atomic_load(&buffers->loss) || atomic_load(&buffers->stalls) != atomic_load(&buffers->stalls_mended);
}

static bool wait_for_room(struct pen *pen, enum stream stream, size_t size) {
  struct ring *ring = &pen->rings[stream];
  uint64_t last_tail = 0;
  for (unsigned naps = 0; naps < STALL_NAPS && !is_trace_broken(); naps++) {
    uint64_t tail = atomic_load_explicit(&pen->lane->tails[stream], memory_order_acquire);
    if (ring->head - tail >= NOTIFY_BYTES && naps % 64 == 0 && !tb__tracing_tell(NOTE_LOOK, 0, 0))
      return false;
    if (ring->head + size <= tail + RING_BYTES) {
      ring->limit = smaller(tail + RING_BYTES, ring->head + size + NOTIFY_BYTES);
      return true;
    }
    if (tail != last_tail)
      naps = 0;
    last_tail = tail;
    tb__sleep(STALL_NAP);
  }
  return false;
}

static __attribute__((noinline)) bool make_room(struct worker *worker, enum stream stream, size_t size) {
  struct pen *pen = worker->seam_state;
  int error = errno;
  if (!pen->stalled && !wait_for_room(pen, stream, size)) {
    pen->stalled = true;
    pen->rings[STREAM_ENTRIES].limit = pen->rings[STREAM_DATA].limit = 0;
    atomic_fetch_add(&tb__tracing.buffers->stalls, 1);
  }
  if (pen->stalled && atomic_load(&tb__tracing.buffers->loss)) {
    tb__request_post(tb__tracing.buffers, REQUEST_END); /* run_ends may not be called now */
    worker->seam = NULL;
  }
  errno = error;
  return !pen->stalled;
}

/* False if the worker has stalled. `size` is at most NOTIFY_BYTES. */
static inline bool has_room(struct worker *worker, enum stream stream, size_t size) {
  const struct ring *ring = &((struct pen *)worker->seam_state)->rings[stream];
  return LIKELY(ring->head + size <= ring->limit) || make_room(worker, stream, size);
}

static inline __attribute__((always_inline)) void put(struct pen *pen, struct entry entry) {
  struct ring *ring = &pen->rings[STREAM_ENTRIES];
  uint8_t *at = ring->bytes + ring->head % RING_BYTES;
  ring->head += (uint64_t)(entry_encode(at, &pen->context, entry) - at);
}

static inline void put_repeats(struct pen *pen) {
  if (pen->repeats)
    put(pen, (struct entry){.kind = ENTRY_REPEAT, .count = pen->repeats});
  pen->repeats = 0;
}

static inline void publish(struct pen *pen, bool in_turn) {
  uint64_t progress = (pen->rings[STREAM_ENTRIES].head & PROGRESS_HEAD_BITS) | (in_turn ? PROGRESS_IN_TURN : 0) |
                      pen->repeats << PROGRESS_REPEATS_SHIFT | pen->turns << PROGRESS_TURNS_SHIFT;
  atomic_store_explicit(&pen->lane->progress, progress, memory_order_release);
}

static bool put_data(struct worker *worker, const void *data, size_t size) {
  struct pen *pen = worker->seam_state;
  struct ring *ring = &pen->rings[STREAM_DATA];
  for (size_t done = 0, part; done < size; done += part) {
    part = smaller(size - done, NOTIFY_BYTES);
    if (!has_room(worker, STREAM_DATA, part))
      return false;
    memcpy(ring->bytes + ring->head % RING_BYTES, (const uint8_t *)data + done, part);
    ring->head += part;
    atomic_store_explicit(&pen->lane->data_head, ring->head, memory_order_release);
  }
  return true;
}

/* Tells the recorder that this worker's earlier ticks are complete. */
static void enter_tick(struct pen *pen, uint64_t tick) {
  publish(pen, false);
  pen->tick = tick;
  atomic_store_explicit(&pen->lane->turns_before[tick & 1], pen->turns, memory_order_release);
  atomic_store_explicit(&pen->lane->tick, tick, memory_order_release);
}

static inline void start_subtrace(struct worker *worker, struct actor *actor, uint64_t id, uint64_t cause) {
  struct pen *pen = worker->seam_state;
  uint64_t stamp = larger(larger(worker->stamp, actor->stamp), cause) + 1;
  worker->stamp = actor->stamp = stamp;
  put_repeats(pen);
  if (UNLIKELY(stamp >> TICK_SHIFT != pen->tick))
    enter_tick(pen, stamp >> TICK_SHIFT);
  put(pen, (struct entry){.kind = ENTRY_SUBTRACE, .actor = id, .stamp = stamp});
  pen->last_sender = 0;
}

static inline void put_message(struct pen *pen, const struct actor *actor, const struct envelope *envelope,
                               unsigned method) {
  bool direct = envelope->kind == ENVELOPE_DIRECT;
  if (direct && envelope->sender == pen->last_sender && method == pen->last_method) {
    if (UNLIKELY(pen->repeats == PROGRESS_REPEATS_MAX))
      put_repeats(pen);
    pen->repeats++;
    return;
  }
  put_repeats(pen);
  pen->last_sender = direct && !pen->checksums ? envelope->sender : 0;
  pen->last_method = method;
  if (LIKELY(direct))
    put(pen, (struct entry){.kind = ENTRY_MESSAGE, .sender = envelope->sender, .method = method});
  else if (envelope_has_route(envelope))
    put(pen, promise_message_entry(actor, envelope, method));
  else
    put(pen, (struct entry){.kind = ENTRY_EXTERNAL, .data_size = pen->external.size, .method = method});
}

static bool put_external_data(struct worker *worker, struct envelope *envelope) {
  struct pen *pen = worker->seam_state;
  tb__external_encode(&pen->external, envelope);
  return put_data(worker, pen->external.data, pen->external.size);
}

static void turn_begins(struct worker *worker, struct actor *actor, struct envelope *envelope, unsigned method) {
  struct pen *pen = worker->seam_state;
  if ((UNLIKELY(envelope->kind == ENVELOPE_EXTERNAL) && !put_external_data(worker, envelope)) ||
      !has_room(worker, STREAM_ENTRIES, HOOK_BYTES_MAX)) {
    pen->turns++;
    publish(pen, false);
    return;
  }
  uint64_t cause = larger(envelope->stamp, atomic_load(pen->floor));
  if (envelope->receiver != pen->context.actor || cause >= worker->stamp || actor->stamp != worker->stamp)
    start_subtrace(worker, actor, envelope->receiver, cause);
  put_message(pen, actor, envelope, method);
  if (UNLIKELY(pen->checksums))
    put(pen, (struct entry){.kind = ENTRY_CHECKSUM, .checksum = tb__contents_checksum(envelope)});
  pen->turns++;
  publish(pen, true);
}

static inline __attribute__((always_inline)) bool put_in_turn(struct worker *worker, struct entry entry) {
  if (!has_room(worker, STREAM_ENTRIES, HOOK_BYTES_MAX))
    return false;
  put_repeats(worker->seam_state);
  put(worker->seam_state, entry);
  return true;
}

static void turn_ends(struct worker *worker) {
  struct pen *pen = worker->seam_state;
  if (worker->sent != pen->sent && !put_in_turn(worker, (struct entry){.kind = ENTRY_SENT, .count = worker->sent}))
    return;
  pen->sent = worker->sent;
  publish(pen, false);
}

static uint64_t actor_spawns(struct worker *worker, struct actor *actor, uint64_t id) {
  (void)actor;
  if (put_in_turn(worker, (struct entry){.kind = ENTRY_SPAWN, .child = id}))
    publish(worker->seam_state, true);
  return id;
}

static int64_t call(struct worker *worker, const tb_syscall *syscall, tb_io *io) {
  uint16_t hash = tb__call_hash(syscall, io);
  int64_t value = tb__perform(worker, syscall, io);
  if (UNLIKELY(!worker->seam))
    return value; /* `perform` forked, and this is the child */
  uint8_t result[RESULT_HEAD_MAX], *end = put_result_head(result, worker->actor, value, errno, io);
  if (put_data(worker, result, (size_t)(end - result)) &&
      put_data(worker, tb_blob_data(io->blob), tb_blob_size(io->blob)) &&
      put_data(worker, io->output, io->output_size) && put_in_turn(worker, call_entry(syscall, io, hash)))
    publish(worker->seam_state, true);
  return value;
}

/* Writes out a folded run, so that the lane's bytes hold all of its turns. Between turns only. */
static void settle(struct worker *worker) {
  if (!worker->seam || !has_room(worker, STREAM_ENTRIES, HOOK_BYTES_MAX))
    return;
  put_repeats(worker->seam_state);
  publish(worker->seam_state, false);
}

static void worker_wakes(struct worker *worker) {
  tb__blame_prepare_thread(worker);
  atomic_store(&((struct pen *)worker->seam_state)->lane->awake, true);
}

static void worker_rests(struct worker *worker) {
  struct pen *pen = worker->seam_state;
  settle(worker);
  atomic_store(&pen->lane->turns_at_rest, pen->turns);
  atomic_store(&pen->lane->awake, false);
}

static void run_ends(void) {
  tb__request_post(tb__tracing.buffers, REQUEST_END);
}

static void snapshot_wanted(void) {
  int error = errno;
  if (!atomic_exchange(&tb__tracing.buffers->snapshot_wanted, true))
    tb__tracing_tell(NOTE_LOOK, 0, 0);
  errno = error;
}

static const struct seam tracing_seam = {
    .turn_begins = turn_begins,
    .turn_ends = turn_ends,
    .actor_spawns = actor_spawns,
    .call = call,
    .check_fails = tb__blame_check,
    .worker_wakes = worker_wakes,
    .worker_rests = worker_rests,
    .run_ends = run_ends,
    .snapshot_wanted = snapshot_wanted,
};

static enum loss open_pens(void) {
  struct buffers *buffers = tb__tracing.buffers;
  if (atomic_load(&buffers->workers))
    return LOSS_SECOND_RUN;
  if (!tb__tracing_has_descriptors())
    return LOSS_SOCKET_CLOSED;
  if (!(pens = aligned_alloc(CACHE_LINE, tb__runtime.worker_count * sizeof *pens)))
    return LOSS_NO_MEMORY;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    pens[i] = (struct pen){.lane = &buffers->lanes[i], .floor = &buffers->floor, .checksums = buffers->checksums};
    for (enum stream stream = 0; stream < STREAMS; stream++)
      if (!(pens[i].rings[stream].bytes = tb__ring_map(tb__tracing.buffers_fd, i, stream)))
        return LOSS_NO_MEMORY;
    tb__runtime.workers[i].seam_state = &pens[i];
  }
  return LOSS_NONE;
}

const struct seam *tb__tracing_begin(void) {
  enum loss loss = open_pens();
  if (loss) {
    tb__tracing_lose(loss);
    return NULL;
  }
  tb__runtime.chaos = tb__tracing.buffers->chaos;
  tb__blame_watch();
  atomic_store(&tb__tracing.buffers->ending, ENDING_INTERRUPTED);
  atomic_store(&tb__tracing.buffers->workers, tb__runtime.worker_count);
  tb__tracing_tell(NOTE_LOOK, 0, 0);
  return &tracing_seam;
}

void tb__tracing_cut(void) {
  struct worker *workers = tb__runtime.workers;
  uint64_t level = 0;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    settle(&workers[i]);
    level = larger(level, workers[i].stamp);
  }
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    struct pen *pen = &pens[i];
    workers[i].stamp = level;
    pen->context = (struct entry_context){0};
    pen->sent = pen->repeats = 0;
    pen->stalled = false;
    publish(pen, false);
    pen->lane->cut_turns = pen->turns;
    for (enum stream stream = 0; stream < STREAMS; stream++)
      pen->lane->cut_heads[stream] = pen->rings[stream].head;
  }
  atomic_store(&tb__tracing.buffers->stalls_mended, atomic_load(&tb__tracing.buffers->stalls));
  atomic_fetch_add(&tb__tracing.buffers->cuts, 1);
}

void tb__tracing_end(void) {
  atomic_store(&tb__tracing.buffers->ending, tb__runtime.exiting ? ENDING_EXITED : ENDING_QUIET);
}
