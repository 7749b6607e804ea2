/* Notes what is in the mappings that watched code makes. */
#ifndef TRACER_PROGRAM_MAPPINGS_H
#define TRACER_PROGRAM_MAPPINGS_H

#include "tracer/program/worker_log.h"

/* After mmap or mremap. If the first has worked, this adds the contents to its detail. */
void tb__mapping_record(struct worker_log *log, const struct kernel_call *call);

#endif
