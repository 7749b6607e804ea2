#include "timetravel/process/symbols.h"

#include "snapshot/store/layout.h"
#include "timetravel/process/debug_file.h"

#include <dlfcn.h>
#include <dwarf.h>
#include <elfutils/libdwelf.h>
#include <fcntl.h>

/* libdw's own search may ask servers on the network. It also calls this for a file that several debug files share,
 * with another link, and finds that by itself if it gets none. `*data` is where the module's file was. */
static int open_debug_file(Dwfl_Module *module, void **data, const char *name, Dwarf_Addr base, const char *file,
                           const char *link, GElf_Word checksum, char **found) {
  (void)name, (void)file;
  Elf *stripped = dwfl_module_getelf(module, &base);
  const char *own_link = dwelf_elf_gnu_debuglink(stripped, &checksum);
  if (!*data || (link && (!own_link || strcmp(link, own_link) != 0)) || !(*found = find_debug_file(stripped, *data)))
    return -1;
  return open(*found, O_RDONLY | O_CLOEXEC);
}

const json_t *recorded_file(const struct recording *recording, const char *path) {
  const json_t *files = json_object_get(recording->manifest, "files"),
               *mapped = json_object_get(recording->manifest, "mapped");
  for (size_t i = 0, count = json_array_size(files); i < count + json_array_size(mapped); i++) {
    const json_t *file = i < count ? json_array_get(files, i) : json_array_get(mapped, i - count);
    AUTO_FREE char *known = bytes_from_json(json_object_get(file, "path"));
    AUTO_FREE char *copy = tb__format(FILES_FOLDER "/%s", json_text(file, "hash"));
    if (!*path || strcmp(path, known) == 0 || strstr(path, copy))
      return file;
  }
  return NULL;
}

/* The stored copy if there is one, since the file itself may have changed. `*origin` gets the path that it had. */
static int open_file(const struct recording *recording, const char *program, const char *path, char **origin) {
  path = *path || !program ? path : program;
  const json_t *file = path == program ? NULL : recorded_file(recording, path);
  *origin = file ? bytes_from_json(json_object_get(file, "path")) : tb__format("%s", path);
  AUTO_FREE char *copy = tb__format(FILES_FOLDER "/%s", json_text(file, "hash"));
  return file ? openat(recording->folder, copy, O_RDONLY | O_CLOEXEC) : open(path, O_RDONLY | O_CLOEXEC);
}

/* Where there are C++ programs, there is a library that knows their names. */
char *readable_name(const char *symbol) {
  static void *library;
  if (!symbol)
    return tb__format("?");
  /* A compiler names the parts that it splits off as "function.cold", say, and a linker adds "@version". */
  char *name = tb__format("%.*s", (int)strcspn(symbol, ".@"), symbol);
  if (strncmp(name, "_Z", 2) != 0 || !(library = library ? library : dlopen("libstdc++.so.6", RTLD_LAZY)))
    return name;
  char *(*demangle)(const char *, char *, size_t *, int *) = dlsym(library, "__cxa_demangle");
  char *plain = demangle ? demangle(name, NULL, NULL, NULL) : NULL;
  if (!plain)
    return name;
  free(name);
  return plain;
}

struct symbols symbols_open(const struct recording *recording, const char *program, const char *path) {
  static const Dwfl_Callbacks callbacks = {.find_debuginfo = open_debug_file};
  struct symbols symbols = {dwfl_begin(&callbacks)};
  int fd = open_file(recording, program, path, &symbols.origin);
  symbols.shown = basename(symbols.origin);
  if (symbols.session && fd >= 0)
    symbols.module = dwfl_report_elf(symbols.session, symbols.shown, symbols.shown, fd, 0, true);
  void **data;
  if (symbols.module && dwfl_module_info(symbols.module, &data, NULL, NULL, NULL, NULL, NULL, NULL))
    *data = symbols.origin;
  if (!symbols.module)
    tb__close_at(&fd); /* otherwise it is the session's */
  dwfl_report_end(symbols.session, NULL, NULL);
  return symbols;
}

void symbols_close(struct symbols *symbols) {
  dwfl_end(symbols->session);
  free(symbols->origin);
}

const char *symbols_debug_file(const struct symbols *symbols) {
  const char *path = NULL;
  if (symbols->module && dwfl_module_getdwarf(symbols->module, &(Dwarf_Addr){0}))
    dwfl_module_info(symbols->module, NULL, NULL, NULL, NULL, NULL, NULL, &path);
  return path;
}

uint64_t entry_number(Dwarf_Die *entry, unsigned name) {
  Dwarf_Word number = 0;
  dwarf_formudata(dwarf_attr(entry, name, &(Dwarf_Attribute){0}), &number);
  return number;
}

bool entry_type(Dwarf_Die *entry, Dwarf_Die *type) {
  return dwarf_formref_die(dwarf_attr_integrate(entry, DW_AT_type, &(Dwarf_Attribute){0}), type) &&
         dwarf_peel_type(type, type) == 0;
}

static bool is_struct_of(Dwarf_Die *type, uint64_t size) {
  return (dwarf_tag(type) == DW_TAG_structure_type || dwarf_tag(type) == DW_TAG_class_type) &&
         (uint64_t)dwarf_bytesize(type) == size;
}

/* The first that a variable of the function points to. */
static bool find_pointed_struct(Dwarf_Die *function, uint64_t size, Dwarf_Die *type) {
  Dwarf_Die child, pointer;
  for (int end = dwarf_child(function, &child); !end; end = dwarf_siblingof(&child, &child))
    if (entry_type(&child, &pointer) && dwarf_tag(&pointer) == DW_TAG_pointer_type && entry_type(&pointer, type) &&
        is_struct_of(type, size))
      return true;
  return false;
}

static bool find_only_struct(Dwarf_Die *unit, uint64_t size, Dwarf_Die *type) {
  Dwarf_Die child;
  unsigned found = 0;
  for (int end = dwarf_child(unit, &child); !end; end = dwarf_siblingof(&child, &child)) {
    const char *file = is_struct_of(&child, size) ? dwarf_decl_file(&child) : NULL;
    if (file && strncmp(file, "/usr/", strlen("/usr/")) != 0 && !strstr(file, "turnback.h") && !found++)
      *type = child;
  }
  return found == 1;
}

static char *member_at(Dwarf_Die *type, uint64_t offset) {
  Dwarf_Die member, inner;
  for (int end = dwarf_child(type, &member); !end; end = dwarf_siblingof(&member, &member)) {
    Dwarf_Word start = 0, size = 0;
    if (dwarf_tag(&member) != DW_TAG_member || !dwarf_diename(&member) || !entry_type(&member, &inner) ||
        dwarf_formudata(dwarf_attr(&member, DW_AT_data_member_location, &(Dwarf_Attribute){0}), &start) != 0 ||
        dwarf_aggregate_size(&inner, &size) != 0 || offset - start >= size)
      continue;
    AUTO_FREE char *rest = is_struct_of(&inner, size) ? member_at(&inner, offset - start) : NULL;
    return tb__format("%s%s%s", dwarf_diename(&member), rest ? "." : "", rest ? rest : "");
  }
  return NULL;
}

char *symbols_member(const struct symbols *symbols, uint64_t address, uint64_t size, uint64_t offset) {
  Dwarf_Addr bias;
  Dwarf_Die *unit = symbols->module ? dwfl_module_addrdie(symbols->module, address, &bias) : NULL, *scopes = NULL, type;
  bool found = false;
  for (int i = 0, count = unit ? dwarf_getscopes(unit, address - bias, &scopes) : 0; i < count - 1 && !found; i++)
    found = find_pointed_struct(&scopes[i], size, &type);
  free(scopes);
  return found || (unit && find_only_struct(unit, size, &type)) ? member_at(&type, offset) : NULL;
}
