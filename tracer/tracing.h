/* The program's side of recording: the seam that writes each worker's entries into its lane. */
#ifndef TRACER_TRACING_H
#define TRACER_TRACING_H

#include "tracer/buffers.h"

struct tracing {
  struct buffers *buffers; /* NULL unless this very process is being recorded */
  bool forked;             /* from a process that is */
  int socket, buffers_fd;
  pid_t recorder;
  ino_t socket_inode, buffers_inode;
};

extern struct tracing tb__tracing;

/* Introduces the program to its recorder, before main. Afterwards `tb__tracing.buffers` says whether that worked. */
void tb__tracing_connect(int socket, int buffers_fd);

/* Prepares the workers of an open runtime. Returns their seam, or NULL if this run cannot be recorded. */
const struct seam *tb__tracing_begin(void);

/* At a safepoint: ends the segment, levels the clocks, and has stalled workers record again. */
void tb__tracing_cut(void);

/* After the workers have ended. */
void tb__tracing_end(void);

/* False if the program has closed them. Their numbers may be its own by now, so they must not be used. */
bool tb__tracing_has_descriptors(void);

/* Sends the recorder a note. False if it cannot be reached, which ends the recording. */
bool tb__tracing_tell(enum note_kind kind, pid_t pid, int64_t value);

/* Gives up recording for good, and tells the recorder why. The program goes on. */
void tb__tracing_lose(enum loss loss);

/* Whether the worker's last jot belongs to a turn that has not ended. Safe in a signal handler on its thread. */
bool tb__tracing_in_turn(const struct worker *worker);

#endif
