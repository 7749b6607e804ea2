/* Keeps traps away from a thread that strace has attached to.
 *
 * As it detaches, strace drops the signal that a thread has stopped for. If that is a trap, the call is never made, and
 * seems to return its own number. So a thread that finds strace at a trap takes no more of them, and a worker stalls:
 * the recording has a gap until strace has left. gdb passes the signal on, and is not noticed. */
#ifndef TRACER_PROGRAM_STRACE_H
#define TRACER_PROGRAM_STRACE_H

#include "tracer/program/worker_log.h"

/* Before main. A program that strace has started does not outlive it, and so keeps its traps. */
void tb__strace_note_start(void);

/* At each trap. The first is for a guest, which cannot do without traps for a while. */
bool tb__strace_has_attached(void);
void tb__strace_look(void);

/* Before each turn of a worker whose traps are paused: stalls it anew, or has it trapped again. */
void tb__strace_look_again(struct worker_log *log, bool stalled);

#endif
