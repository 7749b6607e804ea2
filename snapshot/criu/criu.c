#include "snapshot/criu/criu.h"

#include "core/base/proc_stat.h"
#include "snapshot/criu/portable.h"
#include "snapshot/program/clone.h"
#include "snapshot/system/namespace.h"
#include "tracer/format/files.h"

#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SHARED_COPY "/var/lib/turnback/criu/criu" /* see scripts/get-criu */
#define QUICK_TIMEOUT (30 * SECOND)
#define COMMON_OPTIONS "--unprivileged", "--no-default-config", "--manage-cgroups=ignore", "-v1"

static void add_candidate(struct criu_candidates *candidates, char *path) {
  if (path)
    candidates->paths[candidates->count++] = path;
}

/* NULL if there is no such file, as when the command is installed. */
static char *in_build_folder(const char *path) {
  AUTO_FREE char *command = realpath("/proc/self/exe", NULL);
  AUTO_FREE char *whole =
      command ? tb__format("%.*s/../%s", (int)(strrchr(command, '/') - command), command, path) : NULL;
  return whole ? realpath(whole, NULL) : NULL;
}

const char *criu_remedy(void) {
  AUTO_FREE char *built = in_build_folder("timetravel");
  return built ? "run scripts/get-criu, which unpacks a private CRIU"
               : "run turnback-get-criu, which unpacks a private CRIU";
}

struct criu_candidates criu_candidates(void) {
  struct criu_candidates candidates = {0};
  const char *chosen = getenv(CRIU_VARIABLE);
  if (chosen && *chosen) {
    add_candidate(&candidates, tb__format("%s", chosen));
    return candidates;
  }
  const char *data = getenv("XDG_DATA_HOME"), *home = getenv("HOME");
  AUTO_FREE char *users = data && *data ? tb__format("%s/turnback/criu/criu", data)
                                        : tb__format("%s/.local/share/turnback/criu/criu", home ? home : "");
  add_candidate(&candidates, in_build_folder("criu/criu"));
  add_candidate(&candidates, geteuid() ? realpath(users, NULL) : NULL); /* root may have another's HOME */
  add_candidate(&candidates, realpath(SHARED_COPY, NULL));
  add_candidate(&candidates, find_in_path("criu"));
  return candidates;
}

void criu_candidates_free(struct criu_candidates *candidates) {
  while (candidates->count)
    free(candidates->paths[--candidates->count]);
}

void criu_close(struct criu *criu) {
  free(criu->path);
  free(criu->version);
  criu->path = criu->version = NULL;
  tb__close_at(&criu->cache);
}

struct setting {
  int namespace; /* to enter, or -1 */
  int images, cache;
  const char *action;
};

/* A dump and a restore run in different namespaces, and so may learn different things. Each has its own cache. */
static void choose_cache(const struct setting *setting) {
  AUTO_FREE char *folder = tb__format("/proc/self/fd/%d/%s", setting->cache, setting->action);
  unsetenv("XDG_RUNTIME_DIR"); /* other callers would trust what it learnt in our namespaces */
  if (setting->cache >= 0 && fcntl(setting->cache, F_SETFD, 0) == 0) {
    mkdir(folder, 0700);
    setenv("XDG_RUNTIME_DIR", folder, 1);
  }
}

static bool prepare(const void *context) {
  const struct setting *setting = context;
  /* CRIU stops its helper code with a hardware breakpoint. Some virtual machines accept those and never fire them, and
   * CRIU then waits for ever. This setting has it step by system calls instead, which works everywhere. */
  setenv("CRIU_FAULT", "130", 1);
  unsetenv("CRIU_CONFIG_FILE");
  choose_cache(setting);
  fcntl(setting->images, F_SETFD, 0);
  return setting->namespace < 0 || setns(setting->namespace, CLONE_NEWUSER) == 0;
}

/* The first error that matters. CRIU logs two on every run without privilege, and goes on. */
static const char *first_error(char *log) {
  for (char *line; (line = strsep(&log, "\n"));) {
    const char *error = strstr(line, "Error");
    if (error && !strstr(error, "RLIMIT_NOFILE") && !strstr(error, "net: Unexpected error"))
      return error;
  }
  return NULL;
}

static enum status run_criu(const char *const *argv, struct setting setting, const struct stream_reader *stream,
                            int64_t timeout, char **log) {
  setting.action = argv[1];
  enum status status = run_tool(&(struct tool){argv, prepare, &setting, timeout, stream}, log);
  if (status == STATUS_OK && strstr(*log, "Can't lookup mount")) /* it exits with 0, but the images are useless */
    status = FAIL(STATUS_MACHINE, "%s lost track of a mapped file", argv[0]);
  const char *error = status == STATUS_OK ? NULL : first_error(*log);
  return error ? FAIL(status, "%s (%s)", tb__failure(), error) : status;
}

enum status criu_version(const char *criu, char **version) {
  static const char label[] = "Version: ";
  AUTO_FREE char *log = NULL;
  TRY(run_criu((const char *[]){criu, "--version", NULL}, (struct setting){-1, -1, -1}, NULL, QUICK_TIMEOUT, &log));
  char *number = strstr(log, label);
  if (!number)
    return FAIL(STATUS_MACHINE, "%s is not CRIU", criu);
  number += strlen(label);
  *version = tb__format("%.*s", (int)strcspn(number, "\n"), number);
  long major = strtol(number, &number, 10), minor = *number == '.' ? strtol(number + 1, NULL, 10) : 0;
  if (major < 4 || (major == 4 && minor < 1))
    return FAIL(STATUS_MACHINE, "%s is CRIU %s, which is too old", criu, *version);
  return STATUS_OK;
}

enum status criu_prepare_clone(pid_t clone) {
  AUTO_FREE char *path = tb__format("/proc/%d/stat", clone);
  for (int64_t waited = 0; waited < QUICK_TIMEOUT; waited += MILLISECOND) {
    AUTO_FREE char *info = tb__read_file(AT_FDCWD, path, NULL);
    if (!info || *stat_field(info, STAT_STATE) == 'Z')
      return FAIL(STATUS_MACHINE, "the clone died before it could be dumped");
    if (strstr(info, "(" CLONE_READY_NAME ")"))
      return namespace_map_ids(clone);
    tb__sleep(MILLISECOND);
  }
  return FAIL(STATUS_MACHINE, "the clone never became ready to be dumped");
}

enum status criu_dump(const struct criu *criu, pid_t clone, int images, const struct stream_reader *stream,
                      int64_t timeout) {
  AUTO_FREE char *path = tb__format("/proc/%d/ns/user", clone), *tree = tb__format("--tree=%d", clone);
  AUTO_FREE char *folder = tb__format("--images-dir=/proc/self/fd/%d", images), *log = NULL;
  AUTO_CLOSE int namespace = open(path, O_RDONLY | O_CLOEXEC);
  if (namespace < 0)
    return FAIL(STATUS_MACHINE, "cannot open the clone's user namespace: %m");
  TRY(run_criu((const char *[]){criu->path, "dump", COMMON_OPTIONS, tree, folder, NULL},
               (struct setting){namespace, images, criu->cache}, stream, timeout, &log));
  unlinkat(images, "stats-dump", 0);
  return STATUS_OK;
}

/* With --auto-dedup, CRIU frees the pages of the image as it reads them. */
enum status criu_restore(const struct criu *criu, int images, const struct substitute *substitutes, int64_t timeout,
                         pid_t *clone) {
  TRY(portable_images(images));
  AUTO_FREE char *folder = tb__format("--images-dir=/proc/self/fd/%d", images), *log = NULL;
  const char *const words[] = {
      criu->path,           "restore",           COMMON_OPTIONS,          folder,        "--pidfile=pid",
      "--restore-detached", "--restore-sibling", "--skip-file-rwx-check", "--auto-dedup"};
  AUTO_TEXTS argv = {0};
  for (size_t i = 0; i < COUNT(words); i++)
    texts_add(&argv, tb__format("%s", words[i]));
  for (; substitutes->path; substitutes++) /* CRIU names a file by its path from the root */
    texts_add(&argv,
              tb__format("--inherit-fd=fd[%d]:%s", substitutes->fd, substitutes->path + (*substitutes->path == '/')));
  texts_add(&argv, NULL);
  TRY(run_criu((const char *const *)argv.items, (struct setting){-1, images, criu->cache}, NULL, timeout, &log));
  AUTO_FREE char *pid = tb__read_file(images, "pid", NULL);
  *clone = pid ? (pid_t)strtol(pid, NULL, 10) : 0;
  return *clone > 0 ? STATUS_OK : FAIL(STATUS_MACHINE, "%s did not say which process it restored", criu->path);
}
