/* What each of a guest's descriptors is, as its calls tell. A recording and a replay both keep track, so that a free
 * run can start at any turn. Use this with the baton. */
#ifndef TIMETRAVEL_GUEST_DESCRIPTORS_H
#define TIMETRAVEL_GUEST_DESCRIPTORS_H

#include "core/outside/kernel_call.h"

#include <sys/socket.h>

enum descriptor_kind {
  DESCRIPTOR_CLOSED, /* or not known */
  DESCRIPTOR_FILE,
  DESCRIPTOR_STREAM,   /* of bytes from outside, or of connections */
  DESCRIPTOR_MESSAGES, /* from outside, each read whole: datagrams, signals, a timer's ticks */
  DESCRIPTOR_CHANNEL,  /* an end of a pipe or of a pair of sockets */
  DESCRIPTOR_COUNTER,  /* an eventfd */
  DESCRIPTOR_EPOLL,
};

struct descriptor {
  uint8_t kind;
  bool is_prompt; /* it has O_NONBLOCK */
  bool is_semaphore;
  bool has_clients;    /* it takes datagrams, at an address that others can know */
  uint8_t socket_type; /* of a channel; 0 for a pipe */
  bool writes_to_pipe;
  uint16_t tally; /* that it shares with its copies and its other end, if it has a peer */
  /* Each *object* that is opened gets a number of its own. The second is the one that reads what this writes, or 0. */
  uint32_t object, peer;
  /* How epoll watches it. */
  int epoll; /* plus 1 */
  uint32_t events;
  uint64_t data;
};

static inline bool keeps_writes_apart(const struct descriptor *end) {
  return end->socket_type && end->socket_type != SOCK_STREAM;
}

extern struct descriptors {
  uint32_t next_object;
  int end;           /* above all that have been open */
  uint32_t sharings; /* calls that may have given descriptors to another process */
} tb__descriptors __attribute__((visibility("hidden")));

/* Never NULL. One that has been closed keeps its object until its number is used again. */
struct descriptor *tb__descriptor(long fd);

/* At the start: those that the program has inherited. */
void tb__descriptors_open(void);
/* The first comes before a call that closes any, and the second after any call that has succeeded. */
void tb__descriptors_close(const struct kernel_call *call);
void tb__descriptors_follow(const struct kernel_call *call);

/* Of a call that has succeeded in sending or receiving there: the bytes; 1 for a packet; or on a counter, what it has
 * added or taken. */
uint64_t tb__amount_moved(const struct descriptor *descriptor, const struct kernel_call *call);

/* These two are for a descriptor with a peer. The first comes after such a call. */
void tb__descriptors_count(const struct descriptor *end, const struct kernel_call *call);

struct pair_state {
  int64_t unread;               /* what this process has written for this end, less what it has read there */
  bool is_alone;                /* this process has closed the other end */
  bool is_shut_in, is_shut_out; /* by `shutdown` */
  bool is_shared;               /* another process may have either end */
};
struct pair_state tb__pair_state(const struct descriptor *end);

/* The kind of descriptor that the call makes, if it succeeds; and where it puts two, if it does. */
enum descriptor_kind tb__kind_made_by(const struct kernel_call *call);
int *tb__pair_made_by(const struct kernel_call *call);

/* The descriptor that epoll was given with that data, or -1. */
int tb__descriptor_of(uint64_t data);

#endif
