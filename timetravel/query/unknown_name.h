/* Which names a user may have meant. */
#ifndef TIMETRAVEL_QUERY_UNKNOWN_NAME_H
#define TIMETRAVEL_QUERY_UNKNOWN_NAME_H

#include "core/base/status.h"

#include <jansson.h>

/* Fails with "there is no KIND 'NAME'", and the nearest of the object's keys. */
enum status unknown_name(const char *kind, const char *name, json_t *names);

#endif
