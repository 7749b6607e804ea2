#include "snapshot/system/program.h"

#include "snapshot/system/process.h"
#include "tracer/format/buffers.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define LIBRARY_NAME "libturnback.so"

enum linkage {
  LINKAGE_UNKNOWN, /* a script, or a file that may not be read */
  LINKAGE_TURNBACK,
  LINKAGE_NONE,
};

/* It is looked at without running it: to run the wrong service, unrecorded, is worse than to refuse. */
struct examination {
  enum linkage linkage;
  const char *obstacle; /* to its being a guest, or NULL */
};

static bool contains(const char *bytes, size_t size, const char *text) {
  return memmem(bytes, size, text, strlen(text)) != NULL;
}

static bool loads_library_indirectly(const char *path) {
  AUTO_FREE char *listing = NULL;
  run_tool(&(struct tool){.argv = (const char *[]){"ldd", "--", path, NULL}, .timeout = 10 * SECOND}, &listing);
  return strstr(listing, LIBRARY_NAME) != NULL;
}

static bool has_loader(const char *bytes, size_t size) {
  const Elf64_Ehdr *header = (const Elf64_Ehdr *)bytes;
  for (size_t i = 0; i < header->e_phnum && header->e_phoff < size; i++) {
    Elf64_Phdr part;
    size_t at = header->e_phoff + i * sizeof part;
    if (at + sizeof part <= size && ((Elf64_Phdr *)memcpy(&part, bytes + at, sizeof part))->p_type == PT_INTERP)
      return true;
  }
  return false;
}

static const char *obstacle_in(const char *bytes, size_t size) {
  const Elf64_Ehdr *header = (const Elf64_Ehdr *)bytes;
  if (size < sizeof *header || header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != EM_X86_64)
    return "it is not a program for x86-64";
  if (contains(bytes, size, "\xff Go buildinf:"))
    return "it is written in Go, which starts threads without the C library";
  if (!has_loader(bytes, size))
    return "it is linked statically, so no library can be preloaded into it. Link it dynamically";
  if (!contains(bytes, size, "/ld-linux-x86-64.so"))
    return "it does not use the GNU C library";
  if (contains(bytes, size, "__asan_init") || contains(bytes, size, "__tsan_init"))
    return "it is built with a sanitizer, which must be the first library in it. Build it without";
  return NULL;
}

static struct examination examine(const char *path, const struct stat *info) {
  size_t size = (size_t)info->st_size;
  AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
  char *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
  struct examination found = {LINKAGE_UNKNOWN};
  if (bytes == MAP_FAILED)
    return found; /* running it will tell */
  if (size >= SELFMAG && memcmp(bytes, ELFMAG, SELFMAG) == 0) {
    bool is_linked =
        contains(bytes, size, MODE_VARIABLE) || contains(bytes, size, LIBRARY_NAME) || loads_library_indirectly(path);
    found = (struct examination){is_linked ? LINKAGE_TURNBACK : LINKAGE_NONE, obstacle_in(bytes, size)};
  }
  munmap(bytes, size);
  return found;
}

/* The loader preloads nothing into a program that gains a privilege as it starts. */
static const char *privilege_of(const char *path, const struct stat *info) {
  if ((info->st_mode & S_ISUID && info->st_uid != getuid()) || (info->st_mode & S_ISGID && info->st_gid != getgid()))
    return "it is set-uid or set-gid, so no library can be preloaded into it. Record a copy without that bit";
  if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
    return "its file grants capabilities, so no library can be preloaded into it. Record a copy without them";
  return NULL;
}

static enum status find(const char *name, char **path, struct examination *found) {
  struct stat info;
  if (!(*path = find_in_path(name)))
    return FAIL(STATUS_USAGE, "cannot run %s: there is no such program in PATH%s", name,
                access(name, X_OK) == 0 ? "; for the one in this folder, put ./ before its name" : "");
  if (stat(*path, &info) != 0 || access(*path, X_OK) != 0)
    return FAIL(STATUS_USAGE, "cannot run %s: %m", name);
  if (!S_ISREG(info.st_mode))
    return FAIL(STATUS_USAGE, "cannot run %s: it is not a file", name);
  *found = examine(*path, &info);
  found->obstacle = found->obstacle ? found->obstacle : privilege_of(*path, &info);
  return STATUS_OK;
}

enum status program_find(const char *name, char **path) {
  struct examination found;
  TRY(find(name, path, &found));
  if (found.linkage == LINKAGE_NONE)
    return FAIL(STATUS_USAGE, "%s is not linked with Turnback; link it with -lturnback, and have it call tb_run", name);
  return STATUS_OK;
}

/* In the build folder, or as it is installed. Spaces and colons part the entries of LD_PRELOAD. */
static char *find_guest_library(void) {
  static const char *const folders[] = {"..", GUEST_FOLDER_FROM_COMMAND};
  AUTO_FREE char *command = realpath("/proc/self/exe", NULL);
  for (size_t i = 0; command && i < COUNT(folders); i++) {
    AUTO_FREE char *path =
        tb__format("%.*s/%s/" GUEST_LIBRARY_NAME, (int)(strrchr(command, '/') - command), command, folders[i]);
    char *found = realpath(path, NULL);
    if (found)
      return found;
  }
  return NULL;
}

enum status program_find_any(const char *name, char **path, char **preload, bool *is_script) {
  struct examination found;
  TRY(find(name, path, &found));
  *is_script = found.linkage == LINKAGE_UNKNOWN;
  if (found.linkage == LINKAGE_NONE && found.obstacle)
    return FAIL(STATUS_USAGE, "cannot record %s: %s", name, found.obstacle);
  if (found.linkage == LINKAGE_TURNBACK)
    return STATUS_OK;
  AUTO_FREE char *library = find_guest_library();
  if (library && !strpbrk(library, " :"))
    *preload = tb__format("%s", library);
  else if (found.linkage == LINKAGE_NONE && library)
    return FAIL(STATUS_MACHINE, "cannot preload %s, because its path has a space or a colon; move Turnback", library);
  else if (found.linkage == LINKAGE_NONE)
    return FAIL(STATUS_MACHINE,
                "%s is not linked with Turnback, and so needs " GUEST_LIBRARY_NAME ", which is not installed with this "
                "command",
                name);
  return STATUS_OK;
}
