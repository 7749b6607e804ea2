/* What the recording holds after the start of a free run, sorted by actor: the order in which each took its messages,
 * whom it spawned, and what it got from outside. A run uses it up. */
#ifndef REPLAY_DELIVERY_RECORDED_ORDER_H
#define REPLAY_DELIVERY_RECORDED_ORDER_H

#include "replay/run/serial.h"

struct recorded_event {
  struct recorded_event *next;       /* of the same actor, and the same kind of event */
  struct recorded_event *next_alike; /* a turn: with the same sender, resolver and method */
  struct recorded_event *next_external;
  struct entry entry;
  uint64_t place;      /* a turn: its distance from the start */
  uint64_t real_calls; /* an external one: how many calls without `simulate` came before it */
  size_t data, size;   /* in `recorded_order_data` */
  bool taken;
};

struct recorded_events {
  struct recorded_event *first, *last;
};

struct actor_history {
  uint64_t id;
  struct recorded_events turns, externals, spawns, calls, details;
  struct recorded_events faults; /* its calls of tb_fault, in a branch */
  struct recorded_event *first_call, *first_external;
  uint64_t real_calls; /* made so far */
  uint64_t unmatched;  /* a sum over its turns and calls without `simulate`: 0 once a run has had the same ones */
};

struct recorded_order {
  struct table *histories, *groups, *answers;
  struct writer data;
  uint64_t length, highest_id;
  uint64_t turns_with_files; /* up to the last that uses one */
  bool has_input;            /* a message from outside with data in it */
  bool ends_quietly;         /* it reaches the end of a run that had nothing left to do */
};
extern struct recorded_order tb__recorded_order;

/* Reads up to that many turns from the position on. The replay cannot go on afterwards. */
void tb__recorded_order_read(struct serial *serial, uint64_t turns);

/* NULL for an actor that has no turn in it. */
struct actor_history *tb__history_of(uint64_t id);

/* The recorded turns that could be the one in which the actor takes this message; or NULL. */
struct recorded_events *tb__events_like(const struct actor *actor, const struct envelope *envelope);

/* A recorded call whose answer is the same whoever asks, and whenever; or NULL. The first is for NATURE_KEYED, and the
 * second for a system call that is_steady_call. */
const struct recorded_event *tb__keyed_call(uint16_t hash, int64_t value);
const struct recorded_event *tb__steady_call(long number);

static inline bool is_steady_call(long number) {
  return number == SYS_getuid || number == SYS_geteuid || number == SYS_getgid || number == SYS_getegid ||
         number == SYS_getppid || number == SYS_getpgrp || number == SYS_uname;
}

/* What a turn with that method adds to `unmatched`. A call adds 1. */
static inline uint64_t turn_weight(uint64_t method) {
  return blend(method, 1);
}

static inline struct reader event_data(const struct recorded_event *event) {
  return (struct reader){.at = tb__recorded_order.data.data + event->data,
                         .end = tb__recorded_order.data.data + event->data + event->size};
}

/* Of a tb_call. */
int64_t tb__event_value(const struct recorded_event *event);
int tb__event_error(const struct recorded_event *event);

#endif
