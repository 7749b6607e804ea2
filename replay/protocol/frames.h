/* The calling thread's stack, as places in files. The controller turns those into names and lines. */
#ifndef REPLAY_PROTOCOL_FRAMES_H
#define REPLAY_PROTOCOL_FRAMES_H

#include "tracer/format/wire.h"

/* Writes, for each frame, innermost first, the path of its file ("" for the program) and its address within that. In
 * a signal's handler, only the frames below the signal count. */
void tb__write_frames(struct writer *out);

/* For a guest, whose code also runs inside handlers: all frames but Turnback's. If `fault` is not 0, they begin with
 * the one that a fault at that address has interrupted. */
void tb__write_guests_frames(struct writer *out, uintptr_t fault);

#endif
