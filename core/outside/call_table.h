/* The table of system calls: what each argument is, and which buffers the kernel fills. Recording, replay, free runs
 * and `log` all go by it. */
#ifndef CORE_OUTSIDE_CALL_TABLE_H
#define CORE_OUTSIDE_CALL_TABLE_H

#include "core/base/base.h"

enum argument_kind {
  ARGUMENT_NONE,
  /* Replay checks that these are as recorded. */
  ARGUMENT_INT,
  ARGUMENT_LONG,
  ARGUMENT_FLAGS,
  ARGUMENT_MODE,
  ARGUMENT_OPEN_FLAGS,
  ARGUMENT_FOLDER, /* a descriptor, or AT_FDCWD */
  ARGUMENT_PATH,
  /* These may differ, or be left undefined. */
  ARGUMENT_ANY_INT,
  ARGUMENT_ANY_MODE,
  ARGUMENT_POINTER,
  ARGUMENT_ADDRESS, /* of a socket; its length follows */
  /* Data that goes out, as much as the result says. Its length, or its count of parts, follows. */
  ARGUMENT_SENT,
  ARGUMENT_SENT_PARTS,
  ARGUMENT_SENT_MESSAGE,
  /* What the kernel fills. */
  ARGUMENT_READ, /* as many items of `size` as the result says, with room for as many as the next argument does */
  ARGUMENT_READ_PARTS,
  ARGUMENT_READ_MESSAGE,
  ARGUMENT_ITEMS,    /* as ARGUMENT_READ, but the room comes before */
  ARGUMENT_STRUCT,   /* of `size` */
  ARGUMENT_MEASURED, /* as much as the socklen_t that follows says, before the call and after */
  ARGUMENT_POLLED,   /* items of `size`, as many as the next argument says */
  ARGUMENT_FD_SET,   /* the first argument says how much of it */
  ARGUMENT_SENT_MESSAGES,
  ARGUMENT_READ_MESSAGES,
  ARGUMENT_RESIDENCY,  /* a byte for each page of the argument before */
  ARGUMENT_BITS,       /* in whole words, one fewer than the next argument says */
  ARGUMENT_INTERFACES, /* a struct ifconf, and the list that it points to */
  ARGUMENT_ETHTOOL,    /* what a struct ifreq points to, by the command that that begins with */
};

enum call_trait {
  CALL_LOCAL = 1, /* it concerns only this process's memory and threads: a replay makes it too, and none is recorded */
  CALL_HARMLESS = 2, /* recorded; but a replay or free run that has no answer for it may just make it */
  CALL_WAITS = 4,    /* as a rule, for something else to happen */
  CALL_UNKNOWN = 8,  /* what it fills is not known, so only its result is recorded */
};

struct call_spec {
  const char *name; /* NULL if it is not in the table */
  unsigned traits;
  struct argument_spec {
    uint16_t kind, size;
  } arguments[6];
};

/* For ioctl, fcntl and their like, it depends on the request. */
struct call_spec tb__call_spec(long number, const long arguments[6]);

#endif
