/* Finds a CRIU that works here, by taking a real snapshot of this process and restoring it. */
#ifndef SNAPSHOT_PROBE_H
#define SNAPSHOT_PROBE_H

#include "core/status.h"

/* The caller frees both results. The message of a failure has the remedy. Makes this process a subreaper. */
enum status probe_criu(char **criu, char **version);

#endif
