/* Frees a clone from the memory that it shares, and from files that an upgrade has deleted. CRIU can dump neither.
 *
 * These return false, with errno set, on failure. */
#ifndef SNAPSHOT_UNBIND_H
#define SNAPSHOT_UNBIND_H

#include <stdbool.h>

bool tb__unbind_memory(void);

/* After that, and in a user namespace of its own. */
bool tb__unbind_program(void);

#endif
