/* A fork of a replay under ptrace, which runs from one trap to the next. SIGCHLD must be blocked. */
#ifndef TIMETRAVEL_GDB_TRACEE_H
#define TIMETRAVEL_GDB_TRACEE_H

#include "timetravel/gdb/page_watch.h"
#include "timetravel/process/requests.h"

struct trap {
  enum trap_kind {
    TRAP_STEP,   /* any instruction */
    TRAP_CRASH,  /* the signal that ends an unfinished turn */
    TRAP_CODE,   /* the counter comes to the address */
    TRAP_WRITE,  /* an instruction has written there; under a page watch, has changed it */
    TRAP_ACCESS, /* or has read */
  } kind;
  uint64_t address, size;
};

static inline bool same_trap(struct trap a, struct trap b) {
  return a.kind == b.kind && a.address == b.address && a.size == b.size;
}

struct armed_trap {
  struct trap trap;
  bool fired;     /* at the latest stop */
  uint64_t count; /* the caller's; it starts at 0 */
  unsigned slots;
  uint8_t covered;                 /* the byte of code */
  uint8_t seen[WATCHED_BYTES_MAX]; /* under a page watch */
};

/* Start from zeros. */
struct tracee {
  struct replay replay;
  int memory;
  uint64_t enter;
  uint64_t crash_turn; /* one that has ended, and whose fault counts as a crash all the same; or 0 */
  uint64_t trusted;    /* code whose system calls are not trapped, or 0 if none are */
  struct armed_trap *traps;
  size_t trap_count;
  struct page_watch page_watch;
  int signal; /* of TRAP_CRASH */
  bool ended;
};

/* The fork is to make that move. Close the tracee before its family. */
enum status tracee_start(struct tracee *tracee, struct replay *parent, const struct move *move);
void tracee_close(struct tracee *tracee);

/* Replaces the armed traps by these, and then `extra`, unless that is NULL. While none is armed, its code is whole. */
enum status tracee_arm(struct tracee *tracee, const struct trap *traps, size_t count, const struct trap *extra);

/* Runs until a trap fires inside a turn, it crashes, or its move is over, which sets `ended`. If it is interrupted, it
 * stands anywhere. */
enum status tracee_advance(struct tracee *tracee);

/* The turn that it is in, or 0 between turns. */
uint64_t tracee_turn(const struct tracee *tracee);

/* Returns how many bytes could be read. */
size_t tracee_read(const struct tracee *tracee, uint64_t address, void *bytes, size_t size);
bool tracee_write(const struct tracee *tracee, uint64_t address, const void *bytes, size_t size);

/* 0 if it cannot be read. */
uint64_t tracee_word(const struct tracee *tracee, uint64_t address);

#endif
