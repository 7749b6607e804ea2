/* The control protocol between a controller and a replay.
 *
 * A snapshot holds the replay engine that recorded it, so this is a stored format: numbers keep their meaning, and a
 * record only ever gains fields at its end. docs/trace-format.md lists the fields. */
#ifndef REPLAY_PROTOCOL_CONTROL_H
#define REPLAY_PROTOCOL_CONTROL_H

#include "tracer/format/wire.h"

#include <signal.h>

#define CONTROL_VERSION 1
#define CONTROL_RECORD_MAX ((size_t)1 << 30)

enum control_kind {
  /* From the controller. */
  CONTROL_OPEN = 1,
  CONTROL_RUN = 2,
  CONTROL_STATE = 3,
  CONTROL_LOOKUP = 4,
  CONTROL_FINISH = 5,
  CONTROL_FORK = 6,
  CONTROL_LIST = 7,
  CONTROL_SEARCH = 8,
  CONTROL_FREE = 9,
  CONTROL_TRY = 10,
  CONTROL_TRY_ONE = 11,
  CONTROL_SUSPECTS = 12,
  /* From the replay. Any number of these come before a command's answer. */
  CONTROL_TURN = 64,
  CONTROL_ACTOR = 65,
  CONTROL_ATTEMPT = 66,
  CONTROL_ITEMS = 67,
  CONTROL_CAUSES = 68,
  CONTROL_TRACE = 69,
  CONTROL_DIFFERENCE = 70,
  CONTROL_CALL = 71,
  CONTROL_EVENT = 72,
  /* Answers. */
  CONTROL_HELLO = 96,
  CONTROL_DONE = 97,
  CONTROL_POSITION = 98,
  CONTROL_FOUND = 99,
  CONTROL_FAILED = 100,
  CONTROL_HIT = 101,
  CONTROL_CRASHED = 102,
  CONTROL_VERDICT = 103,
  CONTROL_STACK = 104,
};

/* The descriptors that come with CONTROL_OPEN and CONTROL_FORK. */
enum {
  FD_RECORDING,
  FD_SOCKET = FD_RECORDING,
  FD_STATUS_PAGE,
  FD_STDOUT,
  FD_STDERR,
  CONTROL_FDS
};

enum open_flag {
  OPEN_POISONED = 1,      /* fill or move what the program must not depend on, and never wait after a difference */
  OPEN_OTHER_PROGRAM = 2, /* it is another build */
  OPEN_MAINS_OUTPUT = 4,  /* show what main printed before the snapshot at turn 1 */
  OPEN_KEEP_FILES = 8,    /* keep a copy of the program's files, for free runs */
};

enum run_flag {
  RUN_OUTPUT = 1,  /* let the program's output through */
  RUN_LOG = 2,     /* send CONTROL_TURN before each turn that the filters pass */
  RUN_ATTEMPT = 4, /* try unfinished turns, each in a fork, and send CONTROL_ATTEMPT; otherwise they are stepped over */
  RUN_CAUSES = 8,  /* send the cause of each turn, in CONTROL_CAUSES */
  RUN_CRASH = 16,  /* if a turn ends the process, answer with CONTROL_CRASHED */
  RUN_CALLS = 32,  /* send the calls of each turn that is logged, in CONTROL_CALL */
  RUN_UNCHECKED = 64, /* compare no digests */
  RUN_STACK = 128,    /* if the turn that is entered needs more than was recorded, answer with CONTROL_STACK */
  RUN_TRACED = 256,   /* a debugger is attached, so each turn is to begin at the layout's `turn_run` */
};

enum difference_kind {
  DIFFERENCE_STATE = 0,
  DIFFERENCE_BLOCK = 1, /* that the state points to */
  DIFFERENCE_SENT = 2,  /* the data of a write */
  /* These are never only padding. */
  DIFFERENCE_FIELD = 3, /* that `inspect` shows */
  DIFFERENCE_OUTPUT = 4,
};

/* A difference is in pieces of four bytes. Its answer is not a record: a byte that says whether the replay is inexact
 * from now on, and one for each piece, with a bit for each byte that is not to be compared again. */
#define DIFFERENCE_PIECES_MAX 64

static inline uint32_t bytes_as_mask(unsigned bits) {
  return (bits & 1) * 0xffU | (bits & 2) * 0x7f80U | (bits & 4) * 0x3fc000U | (bits & 8) * 0x1fe00000U;
}

/* A cause is one of these, plus CAUSE_KINDS times how many turns before it was. */
enum cause_kind {
  CAUSE_OUTSIDE = 0,
  CAUSE_EARLIER = 1, /* than the snapshot */
  CAUSE_SEND = 2,
  CAUSE_PROMISE = 3,
  CAUSE_SPAWN = 4, /* a send, by the turn that spawned the receiver */
  CAUSE_KINDS = 8,
};

enum list_kind {
  LIST_ACTORS = 0,
  LIST_MAILBOX = 1,
  LIST_PROMISES = 2,
  LIST_LAYOUT = 3,
  LIST_STACKS = 4,    /* of a guest's threads, each in CONTROL_STACK */
  LIST_VARIABLES = 5, /* those that the command describes, each in CONTROL_ITEMS */
};

enum search_flag {
  SEARCH_LAST = 1,     /* go on to the target, and give the last hit */
  SEARCH_ALREADY = 2,  /* a condition that holds at the start is a hit */
  SEARCH_ISOLATED = 4, /* look in a fork each time */
};

enum condition_kind {
  CONDITION_TURN = 0,    /* the actor takes the message */
  CONDITION_CHANGED = 1, /* the field changes */
  CONDITION_WHERE = 2,   /* the comparison comes to hold */
  CONDITION_CHECK = 3,   /* the check comes to fail */
  CONDITION_VALUES = 4,  /* only inside an expression: the field's values */
};

/* A guest has no `inspect`, so its controller describes the global variables that are to be shown. */
enum shape_kind {
  SHAPE_SIGNED = 0,
  SHAPE_UNSIGNED = 1,
  SHAPE_BOOL = 2,
  SHAPE_REAL = 3,
  SHAPE_CHARS = 4,   /* an array of them */
  SHAPE_STRING = 5,  /* a pointer to them */
  SHAPE_ADDRESS = 6, /* a pointer that is not followed */
  /* These have parts. */
  SHAPE_POINTER = 7,
  SHAPE_OBJECT = 8,
  SHAPE_LIST = 9,
};

/* An expression is stored in prefix order. Those from OP_NOT on have an operand, and those from OP_AND on have two. */
enum expression_op {
  OP_VALUE = 0,
  OP_FIELD = 1,
  OP_QUIET = 2,
  OP_NOT = 3,
  OP_SUM = 4,
  OP_COUNT = 5,
  OP_MIN = 6,
  OP_MAX = 7,
  OP_AND = 8,
  OP_OR = 9,
  OP_WHEN = 10,
  OP_COMPARE = 11,
  OP_ADD = 12,
  OP_SUBTRACT = 13,
  OPS,
};
#define EXPRESSION_FIELDS_MAX 32

static inline bool is_function(enum expression_op op) {
  return op >= OP_SUM && op <= OP_MAX;
}

/* A comparison is the set of outcomes for which it holds. */
enum order_bit {
  ORDER_LESS = 1,
  ORDER_EQUAL = 2,
  ORDER_GREATER = 4,
  ORDER_UNLIKE = 8, /* a text and a number, say */
};

enum strategy {
  STRATEGY_RANDOM = 0,
  STRATEGY_PCT = 1,
  STRATEGY_DELAY = 2,
  STRATEGY_DPOR = 3,
  STRATEGY_BRUTE = 4,  /* dpor, without the reduction */
  STRATEGY_FOLLOW = 5, /* the recorded order, as far as can be */
  STRATEGY_MANUAL = 6,
  STRATEGY_LEARN = 7,
  STRATEGIES,
};

/* The runs of STRATEGY_LEARN learn from the earlier ones whose seeds leave the same remainder by this. */
#define LEARNING_LANES 4

/* What a run can be the first to reach is hashed to one of so many numbers. The lowest are for pairs of messages. */
#define FEATURE_COUNT (UINT32_C(1) << 20)
#define PAIR_FEATURE_COUNT (UINT32_C(1) << 15)

enum fault_kind {
  FAULT_DISK = 1,
  FAULT_NET = 2,
  FAULT_CLOCK = 4,
  FAULT_ACTOR = 8,
  FAULT_CUSTOM = 16,
};

/* How a run departs from the recording. A hold has a number, which the two events after it refer to. */
enum story_event {
  STORY_FAULT = 0,
  STORY_CHANCE = 1,   /* it draws random bytes of its own */
  STORY_DROP = 2,     /* a message finds that its receiver has stopped */
  STORY_HURRY = 3,    /* this turn comes from outside, and before its time */
  STORY_HOLD = 4,     /* a step would have come now */
  STORY_OVERTAKE = 5, /* this turn comes of the step that it waits for */
  STORY_RELEASE = 6,  /* this turn comes of the held step itself */
  STORY_SCHEDULE = 7, /* a guest's thread is held back, or gets its input in another order */
};

/* In the flags of a try and of a verdict, each bit from this one up stands for some of the sites of faults. A verdict
 * has those where its run met one. A try that has any meets faults only there. */
#define FIRST_SITE_BIT 16
#define SITE_BITS (UINT64_MAX << FIRST_SITE_BIT)

enum try_flag {
  TRY_OUTPUT = 1, /* let the program's output through */
  TRY_TAIL = 2,   /* let main go on after tb_run, to learn its exit code */
  TRY_TRACE = 4,  /* send the run, in CONTROL_TRACE */
  TRY_SHRINK = 8,
  TRY_STORY = 16,       /* send how it departs from the recording, in CONTROL_EVENT */
  TRY_UNTIL_QUIET = 32, /* past the bound on turns, go on for as long as a message is on its way */
};

/* How a free run ended. */
enum verdict {
  VERDICT_PASSED = 0,
  VERDICT_BOUNDED = 1,
  VERDICT_LEFT = 2,      /* it needed what the recording does not have */
  VERDICT_REDUNDANT = 3, /* dpor has seen all that could follow */
  /* The failures. */
  VERDICT_CRASHED = 4,
  VERDICT_CHECK = 5,
  VERDICT_EXITED = 6, /* with a code other than 0 */
  VERDICT_HUNG = 7,
  VERDICT_STALLED = 8, /* it went quiet, with a promise still awaited */
  /* These come between two turns, where the program itself would have gone on. */
  VERDICT_NOT_ALWAYS = 9,
  VERDICT_NEVER = 10, /* --eventually did not come true */
  VERDICT_SYSTEM_CHECK = 11,
  VERDICTS,
};

enum verdict_flag {
  VERDICT_IN_TURN = 1,   /* its last turn is unfinished */
  VERDICT_BY_CHANCE = 2, /* it read a clock, or random bytes */
  VERDICT_LAST = 4,      /* dpor has no more to try */
  VERDICT_IN_CALL = 8,   /* it ended inside a `simulate` */
  VERDICT_SHRUNK = 16,
  VERDICT_IN_TAIL = 32,  /* it went on in main, after tb_run */
  VERDICT_JUDGED = 64,   /* --always came out true or false at least once */
  VERDICT_SPOILED = 128, /* it left for want of what had changed while the snapshot's files were being stored */
};

/* The controller sends this to end a call of `inspect` or `check` that goes on for too long. */
#define LOOK_SIGNAL SIGALRM

/* It queues this signal, with this value, to have a replay answer with CONTROL_STACK and end. No program can block it.
 */
#define STACK_SIGNAL SIGSYS
#define STACK_REQUEST 0x7462

/* A replay from exec may have a first variable that begins so, and that the recorded run did not have. The option
 * is there twice to tell it from one of the user's. */
#define SANITIZER_OPTIONS "ASAN_OPTIONS="
#define ANY_LINK_ORDER SANITIZER_OPTIONS "verify_asan_link_order=0:verify_asan_link_order=0:"

/* What came of trying a turn that did not end in the recording. */
enum attempt {
  ATTEMPT_DIED = 0,      /* it ended the process */
  ATTEMPT_ABANDONED = 1, /* it needed more than was recorded */
  ATTEMPT_ENDED = 2,
  ATTEMPT_TIMED_OUT = 3,
  ATTEMPT_DIVERGED = 4, /* CONTROL_FAILED has been sent */
};

/* A page that the replay writes and the controller reads. It outlives a replay that crashes. */
struct status_page {
  _Atomic uint64_t turn;  /* the one that is running or next; orders nothing */
  _Atomic uint64_t actor; /* whose turn was prepared last */
  _Atomic uint64_t attempt;
  char actor_name[256];
  _Atomic uint64_t running; /* equals `turn` while that is under way */
  _Atomic uint64_t look;    /* the number of the call of `inspect` or `check` that is under way, or 0 */
  /* From format 2. */
  uint64_t checked; /* the latest position up to which a digest has been compared */
  uint64_t inexact; /* one has differed, and the controller has had it go on */
  /* If the next turn is unfinished and has begun already: the turn that needed it. */
  uint64_t began_in;
  _Atomic uint64_t progress; /* rises while it is busy between turns; orders nothing */
  /* The first turn that CONTROL_FREE has made to end without a later one that had a lock before it; or 0. */
  uint64_t forced_turn;
};

/* A stream of records, each a 32-bit kind, a 32-bit size and that many bytes of wire.h's coding. */
struct channel {
  int socket;
  struct writer out, in;
  size_t record_start, consumed;
  int fds[CONTROL_FDS]; /* the last that arrived */
};

/* Starts a record, and returns where to write its fields. */
struct writer *tb__channel_begin(struct channel *channel, enum control_kind kind);

/* Ends the record. It is sent with the next flush, or once enough has gathered. False if the peer is gone. */
bool tb__channel_end(struct channel *channel);

/* Ends the record and flushes. `fds` is NULL, or CONTROL_FDS descriptors to pass. */
bool tb__channel_send(struct channel *channel, const int *fds);

bool tb__channel_flush(struct channel *channel);

/* Takes a record that has arrived whole, if there is one. `fields` lasts until the next tb__channel_fill. */
bool tb__channel_take(struct channel *channel, enum control_kind *kind, struct reader *fields);

/* Waits for more bytes. False if the peer is gone. */
bool tb__channel_fill(struct channel *channel);

void tb__channel_close(struct channel *channel);

#endif
