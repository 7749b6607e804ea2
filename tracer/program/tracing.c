#include "tracer/program/tracing.h"

#include "core/actor/hidden_bytes.h"
#include "core/actor/syscall.h"
#include "core/libc/libc.h"
#include "core/outside/own_calls.h"
#include "core/sched/solo.h"
#include "tracer/format/contents.h"
#include "tracer/format/identity.h"
#include "tracer/format/raw_entries.h"
#include "tracer/program/blame.h"
#include "tracer/program/file_use.h"
#include "tracer/program/foresight.h"
#include "tracer/program/main_log.h"
#include "tracer/program/order.h"
#include "tracer/program/sampling.h"
#include "tracer/program/strace.h"

#include <errno.h>

/* A worker looks at the recorder after so many bytes. That polls while the flow is heavy, and is told only if it lags.
 */
#define STRIDE_BYTES (RING_BYTES / 16)
#define NOTIFY_BYTES (RING_BYTES / 4)
#define HOOK_BYTES_MAX (16 * sizeof(struct raw_entry)) /* no hook writes more, nor do a quick turn and its end */

/* A worker waits about two seconds for a recorder that makes no room. Then it goes on unrecorded, until the next cut.
 */
#define STALL_SLEEP (MILLISECOND / 5)
#define STALL_SLEEPS 8000

struct ring {
  uint8_t *bytes;
  uint64_t head;  /* for raw entries: of the ring's start, as the raw writer's pointer goes by it */
  uint64_t limit; /* writing may go up to here without a look at the recorder */
};

/* One worker's. At a safepoint, the main thread's. */
struct ring_writer {
  _Alignas(CACHE_LINE) struct worker_buffer *buffer;
  struct ring rings[STREAMS];
  uint64_t tick;
  bool checksums;
  bool stalled;           /* it only counts turns */
  struct writer external; /* the data of this turn's message, if that is external */
  struct worker_log log;
};

static struct ring_writer *ring_writers;

static bool is_trace_broken(void) {
  const struct buffers *buffers = tb__tracing.buffers;
  return atomic_load(&buffers->loss) || atomic_load(&buffers->stalls) != atomic_load(&buffers->stalls_cleared);
}

static uint64_t head_of(const struct worker *worker, enum stream stream) {
  const struct ring *ring = &((const struct ring_writer *)worker->hook_state)->rings[stream];
  return ring->head + (stream == STREAM_ENTRIES ? (uint64_t)((uint8_t *)worker->raw_writer.at - ring->bytes) : 0);
}

static bool wait_for_room(struct worker *worker, enum stream stream, size_t size) {
  struct ring_writer *writer = worker->hook_state;
  uint64_t head = head_of(worker, stream), last_tail = 0;
  for (unsigned sleeps = 0; sleeps < STALL_SLEEPS && !is_trace_broken(); sleeps++) {
    uint64_t tail = atomic_load_explicit(&writer->buffer->tails[stream], memory_order_acquire);
    if (head - tail >= NOTIFY_BYTES && sleeps % 64 == 0 && !tb__tracing_tell(NOTE_LOOK, 0, 0))
      return false;
    if (head + size < tail + RING_BYTES) {
      writer->rings[stream].limit = smaller(tail + RING_BYTES - 1, head + size + STRIDE_BYTES);
      return true;
    }
    if (tail != last_tail)
      sleeps = 0;
    last_tail = tail;
    tb__own_sleep(STALL_SLEEP);
  }
  return false;
}

void tb__tracing_stall(struct worker *worker) {
  struct ring_writer *writer = worker->hook_state;
  if (writer->stalled)
    return;
  writer->stalled = true;
  writer->rings[STREAM_ENTRIES].limit = writer->rings[STREAM_DATA].limit = 0;
  worker->raw_writer.limit = NULL;
  worker->raw_writer.last_stamp = 0;
  solo_surprise();
  atomic_fetch_add(&tb__tracing.buffers->stalls, 1);
}

static __attribute__((noinline)) bool make_room(struct worker *worker, enum stream stream, size_t size) {
  struct ring_writer *writer = worker->hook_state;
  int error = errno;
  UNWATCHED;
  if (!writer->stalled && !wait_for_room(worker, stream, size))
    tb__tracing_stall(worker);
  if (writer->stalled && atomic_load(&tb__tracing.buffers->loss)) {
    tb__request_post(tb__tracing.buffers, REQUEST_END); /* run_ends may not be called now */
    worker->hooks = NULL;
    worker->watched = false;
    tb__order_let_others_run(&writer->log);
  }
  errno = error;
  return !writer->stalled;
}

/* False if the worker has stalled. `size` is at most STRIDE_BYTES. */
static inline bool has_room(struct worker *worker, enum stream stream, size_t size) {
  const struct ring *ring = &((struct ring_writer *)worker->hook_state)->rings[stream];
  return LIKELY(head_of(worker, stream) + size <= ring->limit) || make_room(worker, stream, size);
}

static bool put_data(struct worker *worker, const void *data, size_t size) {
  struct ring_writer *writer = worker->hook_state;
  struct ring *ring = &writer->rings[STREAM_DATA];
  for (size_t done = 0, part; done < size; done += part) {
    part = smaller(size - done, STRIDE_BYTES);
    if (!has_room(worker, STREAM_DATA, part))
      return false;
    memcpy(ring->bytes + ring->head % RING_BYTES, (const uint8_t *)data + done, part);
    ring->head += part;
    atomic_store_explicit(&writer->buffer->data_head, ring->head, memory_order_release);
  }
  return true;
}

/* Lets the worker write by itself as far as there is room, and its stamps stay within the tick. */
static void lend_ring(struct worker *worker) {
  struct ring_writer *writer = worker->hook_state;
  struct ring *ring = &writer->rings[STREAM_ENTRIES];
  if ((uint8_t *)(worker->raw_writer.at - 1) >= ring->bytes + RING_BYTES) {
    worker->raw_writer.at = (struct raw_entry *)((uint8_t *)worker->raw_writer.at - RING_BYTES);
    ring->head += RING_BYTES;
  }
  uint64_t head = head_of(worker, STREAM_ENTRIES) + HOOK_BYTES_MAX;
  uint64_t room = (larger(ring->limit, head) - head) / sizeof(struct raw_entry);
  uint64_t stamps = ((writer->tick + 1) << TICK_SHIFT) - 1 - worker->stamp;
  worker->raw_writer.limit =
      writer->checksums || writer->log.wants_end
          ? NULL
          : worker->raw_writer.at + smaller(smaller(room, stamps), writer->log.turns_between_looks);
}

/* Gives the turn its stamp, and returns how far that is above the last. */
static uint64_t advance_stamp(struct worker *worker, struct actor *actor, const struct envelope *envelope) {
  struct ring_writer *writer = worker->hook_state;
  if (UNLIKELY(atomic_load(worker->raw_writer.floor) & FLOOR_GATE))
    tb__order_pass_gate(&writer->log);
  uint64_t last = worker->stamp, cause = larger(envelope->stamp, atomic_load(worker->raw_writer.floor) & ~FLOOR_GATE);
  cause = larger(cause, atomic_load_explicit(&writer->log.clock, memory_order_relaxed));
  worker->stamp = actor->stamp = larger(larger(last, actor->stamp), cause) + 1;
  if (UNLIKELY(worker->stamp >> TICK_SHIFT != writer->tick)) { /* the recorder may take its earlier ticks as complete */
    writer->tick = worker->stamp >> TICK_SHIFT;
    atomic_store_explicit(&writer->buffer->turns_before[writer->tick & 1], worker_turns(worker) - 1,
                          memory_order_release);
    atomic_store_explicit(&writer->buffer->tick, writer->tick, memory_order_release);
    sampling_restart(&writer->log);
  }
  return worker->stamp - last;
}

static struct raw_entry *write_message(struct raw_entry *at, const struct ring_writer *writer,
                                       const struct actor *actor, const struct envelope *envelope, unsigned method) {
  if (envelope->kind == ENVELOPE_DIRECT && (envelope->receiver | envelope->sender) <= UINT32_MAX &&
      method <= UINT8_MAX) {
    *at++ = (struct raw_entry){envelope->receiver, envelope->sender, .tag = RAW_MESSAGE | method << 8};
    return at;
  }
  *at++ = raw_entry_of(RAW_OPERAND, envelope->receiver);
  *at++ = raw_entry_of(RAW_OPERAND, method);
  if (!envelope_has_route(envelope)) {
    *at++ = envelope->kind == ENVELOPE_DIRECT ? raw_entry_of(RAW_DIRECT, envelope->sender)
                                              : raw_entry_of(RAW_EXTERNAL, writer->external.size);
    return at;
  }
  struct entry entry = promise_message_entry(actor, envelope, method);
  *at++ = raw_entry_of(RAW_OPERAND, entry.resolver);
  *at++ = raw_entry_of(RAW_OPERAND, entry.ordinal);
  *at++ = raw_entry_of(RAW_PROMISE, entry.sender);
  return at;
}

static bool put_external_data(struct worker *worker, struct envelope *envelope) {
  struct ring_writer *writer = worker->hook_state;
  tb__external_encode(&writer->external, envelope);
  return put_data(worker, writer->external.data, writer->external.size);
}

static void turn_begins(struct worker *worker, struct actor *actor, struct envelope *envelope, unsigned method) {
  struct ring_writer *writer = worker->hook_state;
  if (UNLIKELY(tb__watch.traps_paused))
    tb__strace_look_again(&writer->log, writer->stalled);
  if (worker->foresees)
    tb__foresight_begin_block(worker, actor);
  if ((UNLIKELY(envelope->kind == ENVELOPE_EXTERNAL) && !put_external_data(worker, envelope)) ||
      !has_room(worker, STREAM_ENTRIES, HOOK_BYTES_MAX)) {
    atomic_store_explicit(&writer->buffer->turns_while_stalled, worker_turns(worker), memory_order_release);
    return;
  }
  struct raw_entry *at = worker->raw_writer.at;
  uint64_t step = advance_stamp(worker, actor, envelope);
  if (step != 1)
    *at++ = raw_entry_of(RAW_STEP, step);
  if (worker->foresees) {
    raw_count_turn(at++, 1, 0);
    worker->raw_writer.last_stamp = smaller(worker->stamp + FORESEEN_BLOCK_TURNS, (writer->tick + 1) << TICK_SHIFT) - 1;
  } else {
    at = write_message(at, writer, actor, envelope, method);
  }
  if (UNLIKELY(writer->checksums))
    *at++ = raw_entry_of(RAW_CHECKSUM, tb__contents_checksum(envelope));
  raw_publish(&worker->raw_writer, at);
  sampling_turn_begins(&writer->log, actor);
  lend_ring(worker);
}

/* A turn may go on for a whole ring, or more. */
static inline void write_in_turn(struct worker *worker, struct raw_entry raw) {
  struct raw_writer *raw_writer = &worker->raw_writer;
  if (UNLIKELY((uintptr_t)raw_writer->at >= (uintptr_t)raw_writer->limit)) {
    if (!has_room(worker, STREAM_ENTRIES, HOOK_BYTES_MAX))
      return;
    lend_ring(worker);
  }
  *raw_writer->at = raw;
  raw_publish(raw_writer, raw_writer->at + 1);
}

void tb__tracing_write(struct worker *worker, struct raw_entry raw) {
  write_in_turn(worker, raw);
}

void tb__detail_add(void *context, void *bytes, size_t size) {
  struct worker_log *log = context;
  if (!log)
    return tb__main_log_add(bytes, size);
  put_data(log->worker, bytes, size);
  log->detail_bytes += size;
}

void tb__detail_add_number(struct worker_log *log, uint64_t number) {
  uint8_t bytes[VARINT_MAX];
  tb__detail_add(log, bytes, (size_t)(put_varint(bytes, number) - bytes));
}

void tb__detail_end(struct worker_log *log, enum detail_kind kind) {
  if (!log)
    return tb__main_log_end(kind);
  write_in_turn(log->worker, raw_entry_of(RAW_DETAIL, log->detail_bytes * DETAIL_KINDS + kind));
  log->detail_bytes = 0;
}

/* The raw writer stays withheld, so the next turn too comes by way of the hooks. */
static void add_last_details(struct worker_log *log) {
  tb__order_turn_ends(log);
  if (log->output_hash) {
    tb__detail_add(log, &(uint32_t){log->output_hash >> 32}, sizeof(uint32_t));
    tb__detail_end(log, DETAIL_OUTPUT);
  }
  tb__sampling_turn_ends(log);
  log->output_hash = 0;
  log->wants_end = false;
}

static void turn_ends(struct worker *worker) {
  struct worker_log *log = &((struct ring_writer *)worker->hook_state)->log;
  if (log->wants_end)
    add_last_details(log);
  struct raw_entry count = raw_entry_of(RAW_SENT, worker->sent);
  atomic_init(&count.end, 1);
  if (worker->sent > RAW_SENT_MAX)
    write_in_turn(worker, count);
  else if (!((struct ring_writer *)worker->hook_state)->stalled)
    raw_end_turn(&worker->raw_writer, worker->sent);
}

bool tb__tracing_in_turn(const struct worker *worker) {
  return worker->hooks && !((const struct ring_writer *)worker->hook_state)->stalled &&
         head_of(worker, STREAM_ENTRIES) && !atomic_load(&worker->raw_writer.at[-1].end);
}

static uint64_t actor_spawns(struct worker *worker, struct actor *actor, uint64_t id) {
  (void)actor;
  write_in_turn(worker, raw_entry_of(RAW_SPAWN, id));
  return id;
}

/* With a context, `perform` may reach the actor's state. */
static __attribute__((noinline)) int64_t perform_with_context(struct worker *worker, const tb_syscall *syscall,
                                                              tb_io *io) {
  const struct actor *actor = worker->actor;
  unsigned char before[DIGESTED_BYTES_MAX];
  size_t size = smaller(actor->class->state_size, sizeof before);
  if (size)
    memcpy(before, actor->state, size);
  int64_t value = tb__perform(worker, syscall, io);
  tb__note_hidden_changes(actor, before, size);
  return value;
}

static void note_file(const tb_syscall *syscall, const tb_io *io) {
  int error = errno;
  tb__file_use_note(io->input, writes_file(syscall));
  errno = error;
}

static int64_t call(struct worker *worker, const tb_syscall *syscall, tb_io *io) {
  uint16_t hash = tb__call_hash(syscall, io);
  if (!syscall->simulate)
    tb__order_let_others_run(&((struct ring_writer *)worker->hook_state)->log);
  bool hides = io->context && !syscall->nature_ && !worker->actor->class->built_in_;
  int64_t value = (hides ? perform_with_context : tb__perform)(worker, syscall, io);
  if (UNLIKELY(!worker->hooks))
    return value; /* `perform` forked, and this is the child */
  if (UNLIKELY(is_file_call(syscall)) && syscall->nature_ != NATURE_FILE_STAT)
    note_file(syscall, io);
  uint8_t result[RESULT_HEAD_MAX], *end = put_result_head(result, worker->actor, value, errno, io);
  struct raw_entry raw = raw_entry_of(RAW_CALL, io->output_size << 16 | hash);
  raw.method = is_simulable(syscall);
  if (put_data(worker, result, (size_t)(end - result)) &&
      put_data(worker, tb_blob_data(io->blob), tb_blob_size(io->blob)) && put_data(worker, io->output, io->output_size))
    write_in_turn(worker, raw);
  return value;
}

static void worker_starts(struct worker *worker) {
  struct worker_log *log = tb__watch.state = &((struct ring_writer *)worker->hook_state)->log;
  log->worker = worker;
  if (!worker->watched)
    return;
  tb__libc_watch_worker();
  tb__tracing_begin_traps();
}

static void worker_wakes(struct worker *worker) {
  tb__foresight_come_after();
  sampling_restart(&((struct ring_writer *)worker->hook_state)->log);
  atomic_store(&((struct ring_writer *)worker->hook_state)->buffer->awake, true);
}

static void worker_rests(struct worker *worker) {
  struct ring_writer *writer = worker->hook_state;
  worker->raw_writer.limit = NULL; /* for its next turn; not on waking, which may be in the middle of a cut */
  atomic_store(&writer->buffer->turns_at_rest, worker_turns(worker));
  atomic_store(&writer->buffer->awake, false);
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

static const struct hooks tracing_hooks = {
    .turn_begins = turn_begins,
    .turn_ends = turn_ends,
    .actor_spawns = actor_spawns,
    .call = call,
    .check_fails = tb__blame_check,
    .worker_wakes = worker_wakes,
    .worker_rests = worker_rests,
    .run_ends = run_ends,
    .snapshot_wanted = snapshot_wanted,
    .worker_starts = worker_starts,
    .solo_begins = tb__foresight_solo_begins,
    .solo_is_calm = tb__foresight_solo_is_calm,
    .foresight_ends = tb__foresight_ends,
};

static enum loss open_ring_writers(void) {
  struct buffers *buffers = tb__tracing.buffers;
  if (atomic_load(&buffers->workers))
    return LOSS_SECOND_RUN;
  if (!tb__tracing_has_descriptors())
    return LOSS_SOCKET_CLOSED;
  if (!(ring_writers = aligned_alloc(CACHE_LINE, tb__runtime.worker_count * sizeof *ring_writers)))
    return LOSS_NO_MEMORY;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    ring_writers[i] = (struct ring_writer){.buffer = &buffers->per_worker[i], .checksums = buffers->checksums};
    for (enum stream stream = 0; stream < STREAMS; stream++)
      if (!(ring_writers[i].rings[stream].bytes = tb__ring_map(tb__tracing.buffers_fd, i, stream)))
        return LOSS_NO_MEMORY;
    struct raw_entry *raw_entries = buffers->per_worker[i].raw_ring =
        (struct raw_entry *)ring_writers[i].rings[STREAM_ENTRIES].bytes;
    tb__runtime.workers[i].hook_state = &ring_writers[i];
    tb__runtime.workers[i].raw_writer =
        (struct raw_writer){.publish = &buffers->per_worker[i].raw_head, .floor = &buffers->floor};
    raw_publish(&tb__runtime.workers[i].raw_writer, raw_entries);
  }
  return LOSS_NONE;
}

const struct hooks *tb__tracing_begin(void) {
  enum loss loss = open_ring_writers();
  tb__buffers_detach(RING_BYTES); /* the digests' pages are in the header's part */
  if (loss) {
    tb__tracing_lose(loss);
    return NULL;
  }
  tb__runtime.is_recorded = true;
  tb__runtime.chaos = tb__tracing.buffers->chaos;
  if (!tb__runtime.is_guest)
    tb__blame_watch();
  atomic_store(&tb__tracing.buffers->ending, ENDING_INTERRUPTED);
  atomic_store(&tb__tracing.buffers->workers, tb__runtime.worker_count);
  tb__tracing_tell(NOTE_LOOK, 0, 0);
  return &tracing_hooks;
}

void tb__tracing_cut(void) {
  struct worker *workers = tb__runtime.workers;
  uint64_t level = 0;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    level = larger(level, larger(workers[i].stamp, ring_writers[i].log.clock));
  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    workers[i].stamp = level; /* which may be in another tick */
    workers[i].raw_writer.limit = NULL;
    ring_writers[i].stalled = false;
    ring_writers[i].buffer->cut_turns = worker_turns(&workers[i]);
    for (enum stream stream = 0; stream < STREAMS; stream++)
      ring_writers[i].buffer->cut_heads[stream] = head_of(&workers[i], stream);
  }
  atomic_store(&tb__tracing.buffers->stalls_cleared, atomic_load(&tb__tracing.buffers->stalls));
  atomic_fetch_add(&tb__tracing.buffers->cuts, 1);
}

void tb__tracing_end(void) {
  atomic_store(&tb__tracing.buffers->ending, tb__runtime.exiting ? ENDING_EXITED : ENDING_QUIET);
}
