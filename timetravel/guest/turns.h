/* The turns of a guest that is being recorded, and the snapshots between them. Use all of this with the baton.
 *
 * A turn stays open while its thread is in the kernel, and ends only if another thread has begun one meanwhile. */
#ifndef TIMETRAVEL_GUEST_TURNS_H
#define TIMETRAVEL_GUEST_TURNS_H

#include "timetravel/guest/thread.h"
#include "timetravel/guest/wake.h"
#include "tracer/program/worker_log.h"

extern struct guest_turns {
  struct guest_thread *owner; /* of the open turn, or NULL */
  unsigned calls;             /* that it has made */
  struct worker_log *log;
} tb__guest_turns __attribute__((visibility("hidden")));

/* Makes the first thread's actor. False if the run cannot be recorded. */
bool tb__guest_turns_open(struct guest_thread *first);

/* The first ends any turn that is open. */
void tb__guest_turn_begin(struct guest_thread *thread, const struct wake *wake);
void tb__guest_turn_end(void);
/* The open turn is about to end the process. */
void tb__guest_turn_blame(void);

/* Between turns: takes the first snapshot, or any that the recorder has asked for. */
void tb__guest_take_first_snapshot(struct guest_thread *thread);
void tb__guest_answer_recorder(struct guest_thread *thread);

/* The program's code has run, or is about to, where no replay could follow. This opens a gap; and if that keeps
 * happening, it sets the program free. */
void tb__guest_lose_track(void);
/* Ends the recording. The program goes on as if it had never been recorded. */
void tb__guest_set_free(void);

#endif
