#include "snapshot/probe.h"

#include "snapshot/clone.h"
#include "snapshot/criu.h"
#include "snapshot/folder.h"
#include "snapshot/namespace.h"
#include "snapshot/process.h"
#include "snapshot/restore.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#define PATIENCE (20 * SECOND)
#define WOKEN_CODE 42

static enum status dump_self(const char *criu, int images) {
  struct clone clone = tb__clone(getpid());
  if (clone.controller >= 0)
    _exit(WOKEN_CODE);
  tb__clone_hand_over(&clone);
  errno = -clone.pid;
  enum status status = clone.pid < 0 ? FAIL(STATUS_MACHINE, "cannot fork: %m") : criu_prepare_clone(clone.pid);
  if (status == STATUS_OK)
    status = criu_dump(criu, clone.pid, images, PATIENCE);
  end_child(&clone.pid);
  return status;
}

static enum status dump_and_restore(const char *criu, const char *folder) {
  AUTO_CLOSE int images = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  TRY(dump_self(criu, images));
  struct restored restored;
  TRY(restore_clone(
      &(struct restore_request){.criu = criu, .images = images, .recording = images, .patience = PATIENCE}, &restored));
  int wait_status = restored_wait(&restored);
  close(restored.reports);
  close(restored.socket);
  end_child(&restored.keeper);
  if (!WIFEXITED(wait_status) || WEXITSTATUS(wait_status) != WOKEN_CODE)
    return FAIL(STATUS_MACHINE, "a process that %s restored %s", criu, describe_wait_status(wait_status));
  return STATUS_OK;
}

static enum status try_criu(const char *criu, const char *folder, char **version) {
  free(*version);
  *version = NULL;
  TRY(criu_version(criu, version));
  folder_remove(AT_FDCWD, folder);
  if (mkdir(folder, 0700) != 0)
    return FAIL(STATUS_MACHINE, "cannot make %s: %m", folder);
  return dump_and_restore(criu, folder);
}

/* If none works, the message is that of the first, which is the one that was meant to. */
static enum status try_candidates(const char *folder, char **criu, char **version) {
  struct criu_candidates candidates = criu_candidates();
  AUTO_FREE char *first_failure = NULL;
  for (size_t i = 0; i < candidates.count && !*criu; i++) {
    if (try_criu(candidates.paths[i], folder, version) == STATUS_OK)
      *criu = tb__format("%s", candidates.paths[i]);
    else if (!first_failure)
      first_failure = tb__format("%s", tb__failure());
  }
  criu_candidates_free(&candidates);
  if (*criu)
    return STATUS_OK;
  return FAIL(STATUS_MACHINE, "%s. To mend that, " CRIU_REMEDY, first_failure ? first_failure : "no CRIU was found");
}

static enum status probe(char **criu, char **version) {
  if (!tb__can_clone())
    return FAIL(STATUS_MACHINE, "this turnback was built with a sanitizer. To mend that, use a plain build");
  TRY(namespace_check());
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const char *temporary = getenv("TMPDIR");
  AUTO_FREE char *scratch = tb__format("%s/turnback-XXXXXX", temporary && *temporary ? temporary : "/tmp");
  if (!mkdtemp(scratch))
    return FAIL(STATUS_MACHINE, "cannot make %s (%m). To mend that, set TMPDIR to a folder that can be written",
                scratch);
  AUTO_FREE char *folder = tb__format("%s/images", scratch);
  enum status status = try_candidates(folder, criu, version);
  folder_remove(AT_FDCWD, scratch);
  return status;
}

/* Ctrl-C takes effect once the scratch folder is gone. */
enum status probe_criu(char **criu, char **version) {
  sigset_t held, before;
  sigemptyset(&held);
  sigaddset(&held, SIGINT);
  sigaddset(&held, SIGTERM);
  sigprocmask(SIG_BLOCK, &held, &before);
  *criu = *version = NULL;
  enum status status = probe(criu, version);
  sigprocmask(SIG_SETMASK, &before, NULL);
  return status;
}
