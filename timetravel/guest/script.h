/* What the recording holds after the start of a guest's free runs: each call and signal, in order. A run follows it
 * until it departs, and draws its input from there afterwards. */
#ifndef TIMETRAVEL_GUEST_SCRIPT_H
#define TIMETRAVEL_GUEST_SCRIPT_H

#include "replay/state/state.h"
#include "timetravel/guest/thread.h"

struct record {
  struct guest_thread *thread;
  long number, result;
  bool begins_turn, is_signal;
  bool follows_answer;   /* an input, before which the program had sent something back */
  bool follows_sending;  /* a signal, which the program may have sent itself since the start */
  bool is_shared;        /* its channel, with another process */
  bool fills_buffers;    /* with what it has received */
  bool has_control;      /* it has received control data */
  uint32_t turn;         /* from the start */
  uint32_t object, peer; /* that it is on, or 0; see descriptors.h */
  uint32_t made;         /* the first that it may have made */
  uint8_t kind;          /* of that descriptor */
  int clock;
  uint64_t key;       /* see tb__key_of */
  uint64_t amount;    /* see tb__amount_moved; or a clock's reading, or a new counter's */
  uint64_t under_way; /* how much other threads were just then writing to its channel */
  uint64_t hash;      /* of all that has been written to its file */
  struct reader detail, rest,
      data;            /* the second follows the outputs; the third is what it has read, or sent whole to a channel */
  struct record *next; /* with the same key, or the next input of its object */
};

extern struct script {
  struct record *records;
  size_t count;
  uint32_t next_object; /* above all that it has */
} tb__script __attribute__((visibility("hidden")));

#define EACH_RECORD(name) \
  for (struct record * (name) = tb__script.records; (name) < tb__script.records + tb__script.count; (name)++)

/* Replays up to that many turns, in a fork. */
void tb__script_read(struct serial *serial, uint64_t turns);

/* The first from there on, or NULL. */
const struct record *tb__next_record_of(const struct guest_thread *thread, const struct record *from);

siginfo_t tb__signal_in(const struct record *record);

/* The signal that the call sends to the program or to one of its threads, or 0. */
int tb__signal_to_itself(const struct kernel_call *call);

/* The descriptor that a call is on, or -1. */
int tb__fd_of(const struct kernel_call *call);

/* The same for calls that ask the same of one object, whatever its descriptor's number is. */
uint64_t tb__key_of(const struct kernel_call *call);

/* Visits the room for what a call receives or, of that, as much as `size`. */
void tb__each_received(const struct kernel_call *call, size_t size, visit_bytes *visit, void *context);

/* Of a call that sends, and of one that receives. */
uint64_t tb__bytes_offered(const struct kernel_call *call);
uint64_t tb__bytes_wanted(const struct kernel_call *call);

/* Adds what the call has sent. */
uint64_t tb__hash_sent(uint64_t hash, const struct kernel_call *call);

#endif
