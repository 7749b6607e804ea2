/* The memory that a program shares with its recorder, and the notes that they send each other.
 *
 * Each worker has a buffer: a ring of raw entries and a ring of data, which it fills and the recorder empties. The
 * memory is the recorder's, so what a worker has published is there even after SIGKILL. */
#ifndef TRACER_FORMAT_BUFFERS_H
#define TRACER_FORMAT_BUFFERS_H

#include "core/base/status.h"
#include "core/sched/worker.h"

#include <sys/stat.h>

/* A program's library and its recorder must agree on this. A program may have been linked with an earlier library, so
 * fields are only added at the end, and the version is raised. It is also the format that the library writes. */
#define BUFFERS_VERSION 2

/* The environment variable that tells a program its mode: "record:SOCKET:BUFFERS" or "replay:SOCKET". */
#define MODE_VARIABLE "TURNBACK_MODE"
/* A program that is not linked with Turnback, a *guest*, gets this library last in LD_PRELOAD. The variable holds the
 * id of the process that is to use it. */
#define GUEST_LIBRARY_NAME "libturnback-guest.so"
#define GUEST_VARIABLE "TURNBACK_GUEST"
#define NO_LEAK_CHECK "LSAN_OPTIONS=detect_leaks=0" /* the check would use ptrace, which the seal refuses */

#define BLAMED_NAME_BYTES 256
#define RING_BYTES ((size_t)4 << 20)

/* The high bits of a stamp are its tick. The recorder starts a new tick now and then, which levels the clocks. */
#define TICK_SHIFT 28

/* Set in the floor, it sends every turn by way of the hooks. */
#define FLOOR_GATE (UINT64_C(1) << 63)

/* The header's part of the file also has these. */
#define MAIN_RING_BYTES (RING_BYTES / 4)
#define DIGEST_PAGE_BYTES (RING_BYTES / 4)
#define WARNINGS_MAX 16
#define WARNING_BYTES 320

/* A guest answers the recorder between its turns. Queued with that value, this has an idle one do so. */
#define NUDGE_SIGNAL SIGSYS
#define NUDGE_VALUE 0x7467

/* How often a busy worker looks whether strace has left. */
#define STRACE_LOOK_PERIOD (100 * MILLISECOND)

/* When a digest of all actors is taken. The values are stored in the trace. */
enum digest_time {
  DIGEST_AT_CUT = 0,
  DIGEST_AT_END = 1,
  DIGEST_TIMES,
};

enum stream {
  STREAM_ENTRIES = 0,
  STREAM_DATA = 1,
  STREAMS,
};

/* How the run ended. The values are stored in the trace. */
enum ending {
  ENDING_INTERRUPTED = 0, /* the process died, or the run has not ended */
  ENDING_QUIET = 1,       /* nothing was left to do */
  ENDING_EXITED = 2,      /* by tb_exit */
  ENDING_UNSTARTED = 3,   /* tb_run was never called */
};

/* What the turn that ended the process did, if the program could tell. The values are stored in the trace. */
enum blame {
  BLAME_NONE = 0,
  BLAME_TURN = 1,  /* it crashed, or called exit */
  BLAME_CALL = 2,  /* the same, inside a system call's `perform` */
  BLAME_CHECK = 3, /* its actor's check failed */
  BLAME_HANG = 4,  /* a free run gave up on it */
};

static inline bool is_fatal(enum blame blame) {
  return blame != BLAME_NONE && blame != BLAME_HANG;
}

struct worker_buffer {
  /* The worker's. Each store releases, and pairs with the recorder's load. */
  _Alignas(CACHE_LINE) _Atomic(struct raw_entry *) raw_head; /* in its own mapping of the ring, which never fills up */
  struct raw_entry *raw_ring;
  _Atomic uint64_t turns_while_stalled; /* all its turns, as of the last that it could not write */
  _Atomic uint64_t data_head;
  _Atomic uint64_t tick;            /* that of its latest turn */
  _Atomic uint64_t turns_before[2]; /* by the tick's lowest bit: its turns in earlier ticks */
  _Atomic uint64_t turns_at_rest;
  /* The worker sets this and then reads `floor`; the recorder sets `floor` and then reads this. All four steps are
   * sequentially consistent, so a worker that is seen to rest will wake into the new tick. */
  _Atomic bool awake;

  /* Where the last safepoint cut the buffer; published by `cuts`. */
  uint64_t cut_heads[STREAMS], cut_turns;

  /* Its latest turn to take a fatal signal or call exit, which it may have survived. Read after the program ends. */
  enum blame blame;
  uint64_t blamed_turn;
  uint32_t blame_order;
  char blamed_actor[BLAMED_NAME_BYTES], blamed_message[BLAMED_NAME_BYTES];

  /* The recorder's: how much it has taken. Its store pairs with the worker's load, and frees that room. */
  _Alignas(CACHE_LINE) _Atomic uint64_t tails[STREAMS];
};

/* Why a program went on without recording, for good. */
enum loss {
  LOSS_NONE,
  LOSS_NO_RECORDER, /* it is gone, or has given up */
  LOSS_SOCKET_CLOSED,
  LOSS_SECOND_RUN,
  LOSS_NO_MEMORY,
  LOSS_UNRECORDABLE, /* a guest has done what no replay could follow, and has warned of it */
};

enum request {
  REQUEST_NONE,
  REQUEST_SNAPSHOT,
  REQUEST_END,    /* for good: the run or the recording is over */
  REQUEST_DIGEST, /* a cut, with no snapshot */
  REQUEST_TAKEN,  /* from version 2: the program has yet to send its answer to the last one */
};

struct buffers {
  bool checksums;           /* record a hash of every message */
  bool chaos;               /* perturb the scheduler */
  uint32_t wanted_workers;  /* 0: the program's choice */
  _Atomic uint32_t workers; /* set once, before the first entry */
  _Atomic(enum ending) ending;
  _Atomic(enum loss) loss;
  _Atomic uint32_t blames;  /* hands out `blame_order` */
  _Atomic uint32_t request; /* a futex on which the main thread waits: enum request. It publishes `timeout`. */
  int64_t timeout;          /* how long to wait for a safepoint, in nanoseconds */
  _Atomic uint64_t cuts;    /* its store pairs with the recorder's load, and precedes all entries after the cut */
  _Atomic uint64_t floor;   /* no turn that starts after this is seen has a lower stamp */
  /* A worker that gives up waiting for room adds one to `stalls`, before it publishes anything else. From then on it
   * only counts its turns, until the next cut. `cuts` publishes `stalls_cleared`. */
  _Atomic uint32_t stalls, stalls_cleared;
  _Atomic bool snapshot_wanted; /* by tb_snapshot; the recorder clears it. Orders nothing. */
  struct worker_buffer per_worker[WORKERS_MAX];

  /* From version 2. The recorder sets these three before the program starts. */
  uint32_t main_room, digest_room;
  bool snapshots_start;            /* the workers are to wait for a snapshot before the first turn */
  _Atomic pid_t recorded_pid;      /* the process that is recorded: the first to call tb_run. Orders nothing. */
  _Atomic int32_t recorded_status; /* its wait status plus 1, if it could tell. Orders nothing. */
  /* The ring of main's details. Each end's store pairs with the other's load. */
  _Atomic uint64_t main_head, main_tail;
  _Atomic uint64_t main_before_run; /* how many of those bytes came before; 0 until that is known */
  _Atomic bool main_was_cut;
  _Atomic uint32_t warning_count; /* hands out the places */
  struct {
    _Atomic bool written; /* pairs with the recorder's load, and publishes the text */
    char text[WARNING_BYTES];
  } warnings[WARNINGS_MAX];
  _Atomic uint32_t strace_detections; /* a worker that stalls for strace first adds one, and again while that stays */
  _Atomic bool clones_for_criu;       /* the kind of the next snapshot; `request` publishes it */
  uint64_t start_copy_bytes;          /* the most that the first snapshot may hold of the program's open files */
  _Atomic bool stalled_by_spinning;   /* why a guest has last stalled; `stalls` publishes it */
  uint64_t fault_turn; /* if a guest has ended in the handler of a fault: the turn of that. Read after it ends. */
  /* Of a guest: a thread whose wait NUDGE_SIGNAL may interrupt, and one that has it coming; or 0. The thread clears the
   * first and then loads the second, and the recorder sets the second and then loads the first. */
  _Atomic pid_t waiting_thread, nudged_thread;
};

static inline uint8_t *main_ring(struct buffers *buffers) {
  return (uint8_t *)buffers + MAIN_RING_BYTES;
}

/* Of a struct digest_page. */
static inline size_t digest_page_offset(enum digest_time time) {
  return (2 + time) * DIGEST_PAGE_BYTES;
}

/* Unless it is higher already. */
void tb__floor_raise(struct buffers *buffers, uint64_t floor);

enum note_kind {
  /* From the program. */
  NOTE_OBJECT, /* `text` is the path of a loaded library; `value` is 1 for the dynamic loader */
  NOTE_HELLO,  /* `pid`; `value` is its BUFFERS_VERSION; `text`, its processor features. It waits for NOTE_WELCOME. */
  NOTE_LOOK,   /* at the buffers: the run has started, or a ring is filling */
  NOTE_CLONED, /* after a cut: `pid` is the clone, or -errno; `value` is the pause in nanoseconds */
  NOTE_BUSY,   /* no safepoint was reached */
  /* From the recorder. */
  NOTE_WELCOME, /* `pid` is the recorder, or 0 to say "run unrecorded" */
  /* From the program, from version 2. */
  NOTE_FILE,     /* a descriptor comes with it, of a file that is mapped; `value` is its key */
  NOTE_DIGESTED, /* after a cut with no snapshot */
  /* From a clone, from version 2. See snapshot/program/offer.h. */
  NOTE_CLONE_LINE, /* `pid` is the clone; a socket to it comes with the note */
  NOTE_CLONE_FILE, /* on that socket, with a descriptor; `value` is the address of its resume point or, in the first, of
                      its ledger */
  NOTE_EXECS, /* from a guest that was only a wrapper. It waits for NOTE_WELCOME, and the recording then starts anew. */
};

/* One packet on the socket. Only as much of `text` is sent as is used. */
struct note {
  uint32_t kind;
  int32_t pid;
  int64_t value;
  char text[4096];
};

/* Returns false, with errno set, if it could not. `flags` is for send(2). */
bool tb__note_send(int socket, enum note_kind kind, pid_t pid, int64_t value, const char *text, int flags);

/* Returns false at the end of the stream (errno 0), or on an error. `flags` is for recv(2). */
bool tb__note_receive(int socket, struct note *note, int flags);

/* The same two, with a descriptor. `*fd` is -1 if none came. */
bool tb__note_send_file(int socket, enum note_kind kind, pid_t pid, int64_t value, int fd, int flags);
bool tb__note_receive_file(int socket, struct note *note, int flags, int *fd);

/* Tells a file from any other, and from itself once it has changed. */
uint64_t tb__file_key(const struct stat *info);

/* Requests go through the shared memory, so that the main thread never waits on a descriptor that the program may
 * close. Posting returns false if REQUEST_END has been posted; taking waits for one. */
bool tb__request_post(struct buffers *buffers, enum request request);
enum request tb__request_take(struct buffers *buffers);
/* In place of that: takes any that is there. Then the second says that the answer has been sent. */
enum request tb__request_try_take(struct buffers *buffers);
void tb__request_answered(struct buffers *buffers);

size_t tb__buffers_file_size(void);

/* Under `ulimit -f`, no file may be that large. The buffers are then a System V segment, and the file holds only its
 * id. So call this first, which attaches any such segment. Forks inherit that, and it outlasts a change of user. */
bool tb__buffers_attach(int fd);
void *tb__buffers_segment(void); /* NULL if there is none */

/* Detaches all but the first `kept` bytes. What has been mapped stays. */
void tb__buffers_detach(size_t kept);

/* These return NULL on failure. No fork inherits the mappings. */
void *tb__buffers_map_part(int fd, size_t offset, size_t size);
struct buffers *tb__buffers_map(int fd); /* of RING_BYTES */

/* The ring is mapped twice, end to end, so that no read or write has to wrap. */
uint8_t *tb__ring_map(int fd, unsigned worker, enum stream stream);
void tb__ring_unmap(uint8_t *ring);

#endif
