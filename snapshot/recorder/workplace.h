/* The folder and the buffers that a run is recorded into. */
#ifndef SNAPSHOT_RECORDER_WORKPLACE_H
#define SNAPSHOT_RECORDER_WORKPLACE_H

#include "snapshot/recorder/run.h"
#include "tracer/format/buffers.h"

/* Sets errno if it fails. */
bool workplace_make_folder(struct run *run);
enum status workplace_make_buffers(struct run *run);

/* Has both be as they were before the program started. No recorder may be running. */
enum status workplace_clear(struct run *run, struct buffers *buffers);

#endif
