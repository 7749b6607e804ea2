/* A sanitizer ends the process if it is started while another library comes first, and any call of the C library may
 * start it. So nothing here makes one. */
#include "timetravel/guest/launch.h"

#include "core/base/arch.h"
#include "core/base/base.h"
#include "tracer/format/buffers.h"

#include <limits.h>
#include <link.h>
#include <sys/syscall.h>

#define PRELOAD "LD_PRELOAD="
#define GO_MARK "\xff Go buildinf:"
#define GO_MARK_WITHIN ((size_t)64 << 20)

/* What follows the start, or NULL if the text has another. */
static char *after(const char *text, const char *start) {
  for (; *start; start++, text++)
    if (*text != *start)
      return NULL;
  return (char *)text;
}

static const char *last_part(const char *path) {
  const char *part = path;
  for (; *path; path++)
    part = *path == '/' ? path + 1 : part;
  return part;
}

static char **find_entry(char **environment, const char *start) {
  while (*environment && !after(*environment, start))
    environment++;
  return environment;
}

static void remove_entry(char *volatile *entry) {
  for (; *entry; entry++)
    entry[0] = entry[1];
}

/* The recorder has put the library last. */
static void remove_from_environment(char **environment) {
  char **preload = find_entry(environment, PRELOAD), *separator = NULL;
  for (char *at = *preload; at && *at; at++)
    separator = *at == ':' ? at : separator;
  bool is_last = *preload && after(last_part(*preload), GUEST_LIBRARY_NAME);
  if (is_last && separator)
    *separator = '\0';
  else if (is_last)
    remove_entry(preload);
  remove_entry(find_entry(environment, GUEST_VARIABLE "="));
}

static bool is_launcher(const char *path) {
  static const char *const names[] = {"sh",    "bash", "dash",    "ash",    "ksh",    "zsh",     "env",     "nice",
                                      "nohup", "chrt", "taskset", "ionice", "stdbuf", "setpriv", "prlimit", "numactl"};
  for (size_t i = 0; i < COUNT(names); i++) {
    const char *rest = after(last_part(path), names[i]);
    if (rest && !*rest)
      return true;
  }
  return false;
}

static bool loads(const char *name) {
  for (const struct link_map *file = _r_debug.r_map; file; file = file->l_next)
    if (after(last_part(file->l_name), name))
      return true;
  return false;
}

/* Whether it has Turnback linked in, or is written in Go, whose stacks have no room for a trap. The kernel's list of
 * facts follows the environment. */
static bool cannot_be_guest(char **environment) {
  const ElfW(Phdr) *parts = NULL;
  size_t count = 0;
  while (*environment)
    environment++;
  for (const ElfW(auxv_t) *fact = (const ElfW(auxv_t) *)(environment + 1); fact->a_type != AT_NULL; fact++) {
    parts = fact->a_type == AT_PHDR ? to_pointer(fact->a_un.a_val) : parts;
    count = fact->a_type == AT_PHNUM ? fact->a_un.a_val : count;
  }
  for (size_t i = 0; parts && i < count; i++) {
    const char *bytes = to_pointer(_r_debug.r_map->l_addr + parts[i].p_vaddr);
    bool is_constant = parts[i].p_type == PT_LOAD && (parts[i].p_flags & (PF_R | PF_W)) == PF_R;
    bool is_data = parts[i].p_type == PT_LOAD && parts[i].p_flags & PF_W;
    for (size_t at = 0; is_data && at + sizeof GO_MARK <= smaller(parts[i].p_filesz, GO_MARK_WITHIN); at++)
      if (after(bytes + at, GO_MARK))
        return true;
    for (size_t at = 0; is_constant && at + sizeof MODE_VARIABLE <= parts[i].p_filesz; at++)
      if (after(bytes + at, MODE_VARIABLE))
        return true;
  }
  return false;
}

static void start_anew(char **arguments, char **environment) {
  static char path[PATH_MAX];
  if (TRUSTED(readlink, (long)"/proc/self/exe", (long)path, sizeof path - 1) > 0)
    TRUSTED(execve, (long)path, (long)arguments, (long)environment);
}

bool tb__is_the_guest(char **arguments, char **environment) {
  const char *entry = *find_entry(environment, GUEST_VARIABLE "=");
  if (!entry)
    return false;
  long pid = 0;
  for (const char *digit = after(entry, GUEST_VARIABLE "="); *digit; digit++)
    pid = pid * 10 + (*digit - '0');
  bool is_started = pid == TRUSTED(getpid, 0);
  if (is_started && *arguments && is_launcher(*arguments))
    return false;
  bool must_do_without =
      loads("libturnback.so") || loads("libasan.") || loads("libtsan.") || cannot_be_guest(environment);
  remove_from_environment(environment);
  if (must_do_without)
    start_anew(arguments, environment);
  return is_started && !must_do_without;
}
