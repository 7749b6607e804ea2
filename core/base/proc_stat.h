/* The fields of a process's `stat` file in /proc. */
#ifndef CORE_BASE_PROC_STAT_H
#define CORE_BASE_PROC_STAT_H

#include <string.h>

/* As proc(5) numbers them. */
enum {
  STAT_STATE = 3,
  STAT_USER_TIME = 14,
  STAT_CHILDREN_SYSTEM_TIME = 17,
  STAT_EXIT_CODE = 52,
};

/* Where that field starts in the file's text, which may be NULL; or "" if it has none. The second field, the name, may
 * hold any character, so this is for those after it. */
static inline const char *stat_field(const char *text, unsigned number) {
  const char *at = text ? strrchr(text, ')') : NULL;
  for (unsigned field = 2; at && field < number; field++)
    at = strchr(at + 1, ' ');
  return at ? at + 1 : "";
}

#endif
