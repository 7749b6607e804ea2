/* The control protocol between a controller and a replay.
 *
 * A snapshot holds the replay engine that recorded it, so this is a stored format: numbers keep their meaning, and a
 * record only ever gains fields at its end. docs/trace-format.md lists the fields. */
#ifndef REPLAY_CONTROL_H
#define REPLAY_CONTROL_H

#include "tracer/wire.h"

#define CONTROL_VERSION 1
#define CONTROL_RECORD_MAX ((size_t)1 << 30)

enum control_kind {
  /* From the controller. */
  CONTROL_OPEN = 1,
  CONTROL_RUN = 2,
  CONTROL_STATE = 3,
  CONTROL_LOOKUP = 4,
  CONTROL_FINISH = 5,
  /* From the replay. Any number of these three come before a command's answer. */
  CONTROL_TURN = 64,
  CONTROL_ACTOR = 65,
  CONTROL_ATTEMPT = 66,
  /* Answers. */
  CONTROL_HELLO = 96,
  CONTROL_DONE = 97,
  CONTROL_POSITION = 98,
  CONTROL_FOUND = 99,
  CONTROL_FAILED = 100,
};

/* The descriptors that come with CONTROL_OPEN. */
enum {
  FD_RECORDING,
  FD_GAUGE,
  FD_STDOUT,
  FD_STDERR,
  CONTROL_FDS
};

enum run_flag {
  RUN_OUTPUT = 1,  /* let the program's output through */
  RUN_LOG = 2,     /* send CONTROL_TURN before each turn that the filters pass */
  RUN_ATTEMPT = 4, /* try unfinished turns, each in a fork, and send CONTROL_ATTEMPT; otherwise they are stepped over */
};

/* What came of trying a turn that did not end in the recording. */
enum attempt {
  ATTEMPT_DIED = 0,      /* it ended the process */
  ATTEMPT_ABANDONED = 1, /* it needed more than was recorded */
  ATTEMPT_ENDED = 2,
  ATTEMPT_TIMED_OUT = 3,
  ATTEMPT_DIVERGED = 4, /* CONTROL_FAILED has been sent */
};

/* A page that the replay writes and the controller reads. It outlives a replay that crashes. */
struct gauge {
  _Atomic uint64_t turn;  /* the one that is running or next; orders nothing */
  _Atomic uint64_t actor; /* whose turn was prepared last */
  _Atomic uint64_t attempt;
  char actor_name[256];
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

/* Takes a record that has arrived whole, if there is one. `fields` lasts until the next tb__channel_fill. */
bool tb__channel_take(struct channel *channel, enum control_kind *kind, struct reader *fields);

/* Waits for more bytes. False if the peer is gone. */
bool tb__channel_fill(struct channel *channel);

void tb__channel_close(struct channel *channel);

#endif
