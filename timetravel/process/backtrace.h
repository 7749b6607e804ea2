/* Turns a replay's frames into function names and lines, by the symbols of the recorded files. */
#ifndef TIMETRAVEL_PROCESS_BACKTRACE_H
#define TIMETRAVEL_PROCESS_BACKTRACE_H

#include "timetravel/process/symbols.h"

/* An array of lines, down to the handler. `program`, unless NULL, is the build that ran in place of the recorded one.
 */
json_t *read_backtrace(struct reader *fields, const struct recording *recording, const char *program);

/* The same for one of many stacks. Start from the first two members. */
struct open_files {
  const struct recording *recording;
  const char *program;
  struct open_file {
    char *path;
    struct symbols symbols;
  } * items;
  size_t count;
};
#define AUTO_OPEN_FILES __attribute__((cleanup(open_files_close))) struct open_files
void open_files_close(struct open_files *files);
json_t *read_frames(struct reader *fields, struct open_files *files);

/* The line of the innermost frame before the stack enters a stripped library; NULL if there are no lines. */
const char *innermost_own_frame(const json_t *lines);

#endif
