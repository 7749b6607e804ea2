#include "timetravel/backtrace.h"

#include "snapshot/layout.h"

#include <dlfcn.h>
#include <dwarf.h>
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

const json_t *recorded_file(const struct recording *recording, const char *path) {
  const json_t *files = json_object_get(recording->manifest, "files");
  for (size_t i = 0; i < json_array_size(files); i++) {
    const json_t *file = json_array_get(files, i);
    AUTO_FREE char *known = bytes_from_json(json_object_get(file, "path"));
    AUTO_FREE char *copy = tb__format(FILES_FOLDER "/%s", json_text(file, "hash"));
    if (!*path || strcmp(path, known) == 0 || strstr(path, copy))
      return file;
  }
  return NULL;
}

/* The stored copy if there is one, since the file itself may have changed. `*shown` gets the name to show. */
static int open_file(const struct recording *recording, const char *program, const char *path, char **shown) {
  path = *path || !program ? path : program;
  const json_t *file = path == program ? NULL : recorded_file(recording, path);
  AUTO_FREE char *known = file ? bytes_from_json(json_object_get(file, "path")) : tb__format("%s", path);
  AUTO_FREE char *copy = tb__format(FILES_FOLDER "/%s", json_text(file, "hash"));
  *shown = tb__format("%s", basename(known));
  return file ? openat(recording->folder, copy, O_RDONLY | O_CLOEXEC) : open(path, O_RDONLY | O_CLOEXEC);
}

/* For the caller to free. Where there are C++ programs, there is a library that knows their names. */
static char *readable_name(const char *symbol) {
  static void *library;
  if (!symbol)
    return tb__format("?");
  /* A compiler names the parts that it splits off as "function.cold", say. */
  char *name = tb__format("%.*s", (int)strcspn(symbol, "."), symbol);
  if (strncmp(name, "_Z", 2) != 0 || !(library = library ? library : dlopen("libstdc++.so.6", RTLD_LAZY)))
    return name;
  char *(*demangle)(const char *, char *, size_t *, int *) = dlsym(library, "__cxa_demangle");
  char *plain = demangle ? demangle(name, NULL, NULL, NULL) : NULL;
  if (!plain)
    return name;
  free(name);
  return plain;
}

static void add_line(json_t *lines, const char *function, const char *source, uint64_t line) {
  AUTO_FREE char *name = readable_name(function),
                 *text = tb__format("%s at %s:%" PRIu64, name, source ? source : "?", line);
  json_array_append_new(lines, text_to_json(text));
}

static Dwarf_Word number_in(Dwarf_Die *entry, unsigned name) {
  Dwarf_Word number = 0;
  dwarf_formudata(dwarf_attr(entry, name, &(Dwarf_Attribute){0}), &number);
  return number;
}

/* Adds the functions that were inlined at the address, and moves the place to where the outermost is called. */
static void add_inlined(json_t *lines, Dwfl_Module *module, uint64_t address, const char **source, uint64_t *line) {
  Dwarf_Addr bias;
  Dwarf_Die *unit = dwfl_module_addrdie(module, address, &bias), *innermost = NULL, *scopes = NULL;
  Dwarf_Files *files;
  int count = dwarf_getscopes(unit, address - bias, &innermost) > 0 && dwarf_getsrcfiles(unit, &files, NULL) == 0
                  ? dwarf_getscopes_die(innermost, &scopes)
                  : 0;
  for (int i = 0; i < count; i++) {
    if (dwarf_tag(&scopes[i]) != DW_TAG_inlined_subroutine)
      continue;
    add_line(lines, dwarf_diename(&scopes[i]), *source, *line);
    *source = dwarf_filesrc(files, number_in(&scopes[i], DW_AT_call_file), NULL, NULL);
    *line = number_in(&scopes[i], DW_AT_call_line);
  }
  free(innermost);
  free(scopes);
}

/* False, and adds nothing, once the runtime's own frames begin. */
static bool add_frame(json_t *lines, int fd, const char *shown, uint64_t address) {
  static const Dwfl_Callbacks callbacks = {.find_debuginfo = no_separate_debug_file};
  Dwfl *session = dwfl_begin(&callbacks);
  Dwfl_Module *module = session && fd >= 0 ? dwfl_report_elf(session, shown, shown, fd, 0, true) : NULL;
  if (!module)
    tb__close_at(&fd); /* otherwise it is the session's */
  dwfl_report_end(session, NULL, NULL);
  const char *function = module ? dwfl_module_addrname(module, address) : NULL;
  Dwfl_Line *place = module ? dwfl_module_getsrc(module, address) : NULL;
  int number = 0;
  const char *source = place ? dwfl_lineinfo(place, NULL, &number, NULL, NULL, NULL) : NULL;
  uint64_t line = (uint64_t)number;
  bool programs = !function || strcmp(function, HANDLERS_CALLER) != 0;
  if (programs && source) {
    add_inlined(lines, module, address, &source, &line);
    add_line(lines, function, source, line);
  } else if (programs) {
    AUTO_FREE char *name = readable_name(function), *text = tb__format("%s in %s+0x%" PRIx64, name, shown, address);
    json_array_append_new(lines, text_to_json(text));
  }
  dwfl_end(session);
  return programs;
}

json_t *read_backtrace(struct reader *fields, const struct recording *recording, const char *program) {
  json_t *lines = json_array();
  for (bool more = true; more && fields->at < fields->end;) {
    AUTO_FREE char *shown = NULL;
    int fd = open_file(recording, program, tb__read_text(fields), &shown);
    more = add_frame(lines, fd, shown, tb__read_number(fields));
  }
  return lines;
}
