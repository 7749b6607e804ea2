#include "timetravel/backtrace.h"

#include "snapshot/layout.h"

#include <elfutils/libdwfl.h>
#include <fcntl.h>

/* The frames from here on are the runtime's. */
#define HANDLERS_CALLER "tb__turn_run"

/* libdw's own search for separate debug files may ask servers on the network. */
static int no_separate_debug_file(Dwfl_Module *module, void **data, const char *name, Dwarf_Addr base, const char *file,
                                  const char *link, GElf_Word checksum, char **found) {
  (void)module, (void)data, (void)name, (void)base, (void)file, (void)link, (void)checksum, (void)found;
  return -1;
}

/* The stored copy if there is one, since the file itself may have changed. `*shown` gets the name to show. */
static int open_file(const struct recording *recording, const char *program, const char *path, char **shown) {
  const json_t *files = json_object_get(recording->manifest, "files");
  for (size_t i = program ? 1 : 0; i < json_array_size(files); i++) {
    const json_t *file = json_array_get(files, i);
    AUTO_FREE char *known = bytes_from_json(json_object_get(file, "path"));
    AUTO_FREE char *copy = tb__format(FILES_FOLDER "/%s", json_text(file, "hash"));
    if (*path ? strcmp(path, known) == 0 || strstr(path, copy) : i == 0) {
      *shown = tb__format("%s", basename(known));
      return openat(recording->folder, copy, O_RDONLY | O_CLOEXEC);
    }
  }
  path = *path || !program ? path : program;
  *shown = tb__format("%s", basename(path));
  return open(path, O_RDONLY | O_CLOEXEC);
}

/* NULL once the runtime's own frames begin. */
static char *describe_frame(int fd, const char *shown, uint64_t address) {
  static const Dwfl_Callbacks callbacks = {.find_debuginfo = no_separate_debug_file};
  Dwfl *session = dwfl_begin(&callbacks);
  Dwfl_Module *module = session && fd >= 0 ? dwfl_report_elf(session, shown, shown, fd, 0, true) : NULL;
  if (!module)
    tb__close_at(&fd); /* otherwise it is the session's */
  dwfl_report_end(session, NULL, NULL);
  const char *function = module ? dwfl_module_addrname(module, address) : NULL;
  Dwfl_Line *place = module ? dwfl_module_getsrc(module, address) : NULL;
  int line = 0;
  const char *source = place ? dwfl_lineinfo(place, NULL, &line, NULL, NULL, NULL) : NULL;
  char *text = function && strcmp(function, HANDLERS_CALLER) == 0 ? NULL
               : source ? tb__format("%s at %s:%d", function ? function : "?", source, line)
                        : tb__format("%s in %s+0x%" PRIx64, function ? function : "?", shown, address);
  dwfl_end(session);
  return text;
}

json_t *read_backtrace(struct reader *fields, const struct recording *recording, const char *program) {
  json_t *lines = json_array();
  while (fields->at < fields->end) {
    AUTO_FREE char *shown = NULL;
    int fd = open_file(recording, program, tb__read_text(fields), &shown);
    AUTO_FREE char *line = describe_frame(fd, shown, tb__read_number(fields));
    if (!line)
      break;
    json_array_append_new(lines, text_to_json(line));
  }
  return lines;
}
