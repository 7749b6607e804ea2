#include "timetravel/process/backtrace.h"

#include <dwarf.h>

/* The frames are the runtime's from the first that has one of these in its name. */
#define HANDLERS_CALLER "tb__turn_run"
#define TYPED_HANDLERS_CALLER "tb_enter_" /* see turnback/handlers.h */

/* A trap's frames end with this one, and then one with no name that returns from the signal. */
#define TRAP_HANDLER "on_sigsys"

/* Those up to here are the runtime's too: it was answering a call. */
static bool answers_calls(const char *function) {
  static const char *const names[] = {"kernel_call", "library_call", "make_watched"};
  for (size_t i = 0; function && i < COUNT(names); i++)
    if (strcspn(function, ".") == strlen(names[i]) && strncmp(function, names[i], strlen(names[i])) == 0)
      return true;
  return false;
}

static void add_line(json_t *lines, const char *function, const char *source, uint64_t line) {
  AUTO_FREE char *name = readable_name(function),
                 *text = tb__format("%s at %s:%" PRIu64, name, source ? source : "?", line);
  json_array_append_new(lines, text_to_json(text));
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
    *source = dwarf_filesrc(files, entry_number(&scopes[i], DW_AT_call_file), NULL, NULL);
    *line = entry_number(&scopes[i], DW_AT_call_line);
  }
  free(innermost);
  free(scopes);
}

/* A stripped library is named whether or not its debug file is at hand. */
static void add_place_in_file(json_t *lines, const char *function, const char *file, uint64_t address,
                              const char *source, uint64_t line) {
  AUTO_FREE char *name = readable_name(function),
                 *place = source ? tb__format(" at %s:%" PRIu64, source, line) : tb__allocate(1),
                 *text = tb__format("%s in %s+0x%" PRIx64 "%s", name, file, address, place);
  json_array_append_new(lines, text_to_json(text));
}

/* False, and adds nothing, once the runtime's own frames begin. */
static bool add_frame(json_t *lines, const struct symbols *symbols, bool is_library, uint64_t address,
                      bool *is_in_trap) {
  Dwfl_Module *module = symbols->module;
  const char *function = module ? dwfl_module_addrname(module, address) : NULL;
  Dwfl_Line *place = module ? dwfl_module_getsrc(module, address) : NULL;
  int number = 0;
  const char *source = place ? dwfl_lineinfo(place, NULL, &number, NULL, NULL, NULL) : NULL;
  uint64_t line = (uint64_t)number;
  if (function && (strstr(function, HANDLERS_CALLER) || strstr(function, TYPED_HANDLERS_CALLER)))
    return false;
  bool returns_from_trap = *is_in_trap;
  *is_in_trap = function && strcmp(function, TRAP_HANDLER) == 0;
  if (answers_calls(function) || *is_in_trap || returns_from_trap) {
    json_array_clear(lines);
    return true;
  }
  if (source)
    add_inlined(lines, module, address, &source, &line);
  if (source && !(is_library && symbols_debug_file(symbols)))
    add_line(lines, function, source, line);
  else
    add_place_in_file(lines, function, symbols->shown, address, source, line);
  return true;
}

void open_files_close(struct open_files *files) {
  for (size_t i = 0; i < files->count; i++) {
    symbols_close(&files->items[i].symbols);
    free(files->items[i].path);
  }
  free(files->items);
}

/* A debug file may take a while to unpack. */
static const struct symbols *symbols_of(struct open_files *files, const char *path) {
  for (size_t i = 0; i < files->count; i++)
    if (strcmp(files->items[i].path, path) == 0)
      return &files->items[i].symbols;
  struct open_file *file = APPEND(files->items, files->count);
  *file = (struct open_file){tb__format("%s", path), symbols_open(files->recording, files->program, path)};
  return &file->symbols;
}

json_t *read_frames(struct reader *fields, struct open_files *files) {
  json_t *lines = json_array();
  bool is_in_trap = false;
  for (bool more = true; more && fields->at < fields->end;) {
    const char *path = tb__read_text(fields);
    more = add_frame(lines, symbols_of(files, path), *path, tb__read_number(fields), &is_in_trap);
  }
  return lines;
}

json_t *read_backtrace(struct reader *fields, const struct recording *recording, const char *program) {
  AUTO_OPEN_FILES files = {recording, program};
  return read_frames(fields, &files);
}

const char *innermost_own_frame(const json_t *lines) {
  const char *outer = NULL;
  for (size_t i = json_array_size(lines); i--;) {
    const char *line = json_string_value(json_array_get(lines, i));
    if (outer && strstr(line, " in lib"))
      break;
    outer = line;
  }
  return outer;
}
