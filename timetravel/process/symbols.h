/* Names and lines in the files that a replay has loaded, by their symbols and debugging information. */
#ifndef TIMETRAVEL_PROCESS_SYMBOLS_H
#define TIMETRAVEL_PROCESS_SYMBOLS_H

#include "snapshot/recording/recording.h"

#include <elfutils/libdwfl.h>

/* The manifest's entry for a file that a replay has loaded from `path` ("" for the program); or NULL. */
const json_t *recorded_file(const struct recording *recording, const char *path);

struct symbols {
  Dwfl *session;
  Dwfl_Module *module; /* NULL if the file cannot be read */
  char *origin;        /* the path that it was loaded from */
  const char *shown;   /* its name, without the folder */
};
#define AUTO_SYMBOLS __attribute__((cleanup(symbols_close))) struct symbols

/* `program`, unless NULL, is the build that ran in place of the recorded one. */
struct symbols symbols_open(const struct recording *recording, const char *program, const char *path);
void symbols_close(struct symbols *symbols);

/* The separate file that the debugging information comes from, or NULL. */
const char *symbols_debug_file(const struct symbols *symbols);

/* As the source has it, for the caller to free. */
char *readable_name(const char *symbol);

/* An attribute of an entry in the debugging information, or 0; and its type, without typedefs and qualifiers. */
uint64_t entry_number(Dwarf_Die *entry, unsigned name);
bool entry_type(Dwarf_Die *entry, Dwarf_Die *type);

/* The member at `offset` of the struct of `size` bytes that the function at `address` uses, for the caller to free; or
 * NULL. */
char *symbols_member(const struct symbols *symbols, uint64_t address, uint64_t size, uint64_t offset);

#endif
