/* The simulated outside world of a free run, as the runtime's own system calls and timers see it. */
#ifndef CORE_OUTSIDE_SIMULATION_H
#define CORE_OUTSIDE_SIMULATION_H

#include "core/base/base.h"

#include <turnback.h>

/* A tb_syscall's `nature_`. */
enum nature {
  NATURE_PLAIN,
  NATURE_CLOCK,    /* never answered from the recording */
  NATURE_TIMER,    /* the same, but the program does not see the answer */
  NATURE_RANDOM,   /* answered from there only by strategies that stay near it */
  NATURE_HARMLESS, /* never answered from there; and a replay that has no answer for it may just perform it */
  NATURE_FAULT,    /* tb_fault: as the last, and a free run decides on the answer */
  /* These are answered as plain ones are, but a free run that asks otherwise than the recording can still go on. */
  NATURE_KEYED,  /* its value is a hash of its input, and the same input always has the same answer */
  NATURE_OUTPUT, /* it only sends, to a peer whose next message is likely enough whatever it gets; see OUTPUT_VALUE */
  /* The input of these starts with a path and a zero byte. A free run answers from its own files. */
  NATURE_FILE_READ,
  NATURE_FILE_WRITE,
  NATURE_FILE_APPEND,
  NATURE_FILE_STAT,
  NATURE_FILE_LIST,
};

/* A call that writes a file returns its new size plus this; or 1, if it does not know that. */
#define WRITTEN_BIAS 2

/* What a call of NATURE_OUTPUT returns. */
#define OUTPUT_VALUE 2

/* Whether a replay that has no answer for the call may just perform it. */
static inline bool is_optional_call(const tb_syscall *call) {
  return call->nature_ == NATURE_HARMLESS || call->nature_ == NATURE_FAULT;
}

static inline bool is_file_call(const tb_syscall *call) {
  return call->nature_ >= NATURE_FILE_READ;
}

static inline bool writes_file(const tb_syscall *call) {
  return call->nature_ == NATURE_FILE_WRITE || call->nature_ == NATURE_FILE_APPEND;
}

/* Whether a free run may have an answer for it, though it is not the actor's next recorded call. */
static inline bool is_simulable(const tb_syscall *call) {
  return call->simulate || call->nature_ == NATURE_KEYED || is_file_call(call);
}

/* What a call of NATURE_KEYED returns. With the 16 bits that the trace has of any call, it tells the calls apart. */
#define KEYED_MARK 0x10000
static inline int64_t keyed_value(const tb_io *io) {
  uint64_t hash = 0;
  for (size_t i = 0; i < io->input_size; i++)
    hash = hash * 257 + ((const uint8_t *)io->input)[i];
  return (int64_t)(KEYED_MARK | blend(hash, 0) % KEYED_MARK);
}

/* For a call whose `perform` reads the world only through clocks and random bytes. */
#define SELF_SIMULATING(call_name, function, nature) \
  { .name = (call_name), .perform = (function), .simulate = (function), .nature_ = (nature) }

struct simulation {
  int64_t (*clock)(clockid_t clock);
  uint64_t (*draw)(void);
  void (*leave)(const char *call) __attribute__((noreturn)); /* that one has no `simulate` */
};

/* NULL, but while a `simulate` runs. */
extern const struct simulation *tb__simulation;

void tb__simulated_random(void *bytes, size_t size);

/* Makes a class a timer, whose messages a free run makes up. */
struct tb_alarm_ {
  const tb_message *message;
  int64_t (*due)(const void *state, int64_t now); /* on the monotonic clock; 0 if it is not set */
};

#endif
