/* The calling thread's stack, as places in files. The controller turns those into names and lines. */
#ifndef REPLAY_FRAMES_H
#define REPLAY_FRAMES_H

#include "tracer/wire.h"

/* From a signal's handler: writes, for each frame that the signal interrupted, innermost first, the path of its file
 * ("" for the program) and its address within that. */
void tb__write_interrupted_frames(struct writer *out);

#endif
