#include "snapshot/system/process.h"

#include "core/base/proc_stat.h"
#include "tracer/format/files.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

void texts_add(struct texts *texts, char *text) {
  *APPEND(texts->items, texts->count) = text;
}

void texts_free(struct texts *texts) {
  for (size_t i = 0; i < texts->count; i++)
    free(texts->items[i]);
  free(texts->items);
}

pid_t fork_bound(void) {
  pid_t parent = getpid(), child = fork();
  if (child != 0)
    return child;
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
    _exit(1);
  return 0;
}

pid_t start_program(const char *path, char *const *argv, char *const *environment, bool (*prepare)(const void *),
                    const void *context) {
  int ends[2], error;
  if (pipe2(ends, O_CLOEXEC) != 0)
    return -1;
  AUTO_CLOSE int errors = ends[0], reporter = ends[1];
  pid_t child = fork_bound();
  if (child == 0) {
    if (prepare(context))
      execve(path, argv, environment ? environment : environ);
    tb__write_all(reporter, &errno, sizeof errno);
    _exit(1);
  }
  tb__close_at(&reporter);
  if (child < 0 || TEMP_FAILURE_RETRY(read(errors, &error, sizeof error)) != sizeof error)
    return child;
  reap(child);
  errno = error;
  return -1;
}

int reap(pid_t child) {
  int wait_status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &wait_status, 0));
  return wait_status;
}

void end_child(pid_t *pid) {
  if (*pid > 0 && waitpid(*pid, NULL, WNOHANG) == 0) {
    kill(*pid, SIGKILL);
    reap(*pid);
  }
  *pid = 0;
}

const char *signal_name(int number) {
  static char name[32];
  if (sigabbrev_np(number))
    snprintf(name, sizeof name, "SIG%s", sigabbrev_np(number));
  else
    snprintf(name, sizeof name, "signal %d", number);
  return name;
}

int shell_exit_code(int wait_status) {
  return WIFSIGNALED(wait_status) ? 128 + WTERMSIG(wait_status) : WEXITSTATUS(wait_status);
}

const char *describe_wait_status(int wait_status) {
  static char text[64];
  if (WIFSIGNALED(wait_status))
    snprintf(text, sizeof text, "was killed by %s", signal_name(WTERMSIG(wait_status)));
  else
    snprintf(text, sizeof text, "exited with code %d", WEXITSTATUS(wait_status));
  return text;
}

struct logged_tool {
  const struct tool *tool;
  int log;
};

static bool prepare_tool(const void *context) {
  const struct logged_tool *logged = context;
  dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  dup2(logged->log, STDOUT_FILENO);
  dup2(logged->log, STDERR_FILENO);
  bool ready = !logged->tool->prepare || logged->tool->prepare(logged->tool->context);
  return ready && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0; /* a change of namespace may have cleared it */
}

static bool read_until_end(pid_t child, const struct stream_reader *stream, int64_t timeout) {
  AUTO_CLOSE int handle = (int)syscall(SYS_pidfd_open, child, 0);
  struct pollfd sources[] = {{.fd = handle, .events = POLLIN}, {.fd = stream ? stream->fd : -1, .events = POLLIN}};
  while (handle >= 0 && !sources[0].revents) {
    if (TEMP_FAILURE_RETRY(poll(sources, COUNT(sources), (int)(timeout / MILLISECOND))) <= 0)
      return false;
    if (stream)
      stream->take(stream->fd, stream->context);
  }
  return true;
}

bool ends_within(pid_t child, int64_t timeout) {
  return read_until_end(child, NULL, timeout);
}

enum status run_tool(const struct tool *tool, char **output) {
  *output = tb__allocate(1);
  AUTO_CLOSE int log = memfd_create("output", MFD_CLOEXEC);
  AUTO_FREE char *path = find_in_path(tool->argv[0]);
  pid_t child = log < 0 || !path ? -1
                                 : start_program(path, (char *const *)tool->argv, NULL, prepare_tool,
                                                 &(struct logged_tool){tool, log});
  if (child < 0)
    return FAIL(STATUS_MACHINE, "cannot run %s: %m", tool->argv[0]);
  if (!read_until_end(child, tool->stream, tool->timeout)) {
    end_child(&child);
    return FAIL(STATUS_MACHINE, "%s did not finish in %d s", tool->argv[0], (int)(tool->timeout / SECOND));
  }
  int wait_status = reap(child);
  size_t size = (size_t)larger(lseek(log, 0, SEEK_END), 0);
  *output = tb__reallocate(*output, size + 1);
  (*output)[tb__read_at(log, *output, size, 0) == (ssize_t)size ? size : 0] = '\0';
  return wait_status ? FAIL(STATUS_MACHINE, "%s %s", tool->argv[0], describe_wait_status(wait_status)) : STATUS_OK;
}

char *find_in_path(const char *name) {
  if (strchr(name, '/'))
    return tb__format("%s", name);
  AUTO_FREE char *folders = tb__format("%s", getenv("PATH") ? getenv("PATH") : "/usr/local/bin:/usr/bin:/bin");
  for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
    char *path = tb__format("%s/%s", *folder ? folder : ".", name);
    struct stat status;
    if (stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0)
      return path;
    free(path);
  }
  errno = ENOENT;
  return NULL;
}

char *list_children(pid_t pid) {
  AUTO_FREE char *path = tb__format("/proc/%d/task/%d/children", pid, pid);
  return tb__read_file(AT_FDCWD, path, NULL);
}

int64_t processor_time_of_family(pid_t pid) {
  AUTO_FREE char *path = tb__format("/proc/%d/stat", pid), *info = tb__read_file(AT_FDCWD, path, NULL);
  AUTO_FREE char *children = list_children(pid);
  int64_t total = 0;
  for (unsigned number = STAT_USER_TIME; number <= STAT_CHILDREN_SYSTEM_TIME; number++)
    total += strtoll(stat_field(info, number), NULL, 10) * (SECOND / sysconf(_SC_CLK_TCK));
  char *rest = children;
  for (long child; rest && (child = strtol(rest, &rest, 10)) > 0;)
    total += processor_time_of_family((pid_t)child);
  return total;
}

static bool is_asleep(pid_t pid) {
  AUTO_FREE char *pattern = tb__format("/proc/%d/task/*/stat", pid);
  glob_t threads;
  bool asleep = glob(pattern, GLOB_NOSORT, NULL, &threads) == 0;
  for (size_t i = 0; asleep && i < threads.gl_pathc; i++) {
    AUTO_FREE char *info = tb__read_file(AT_FDCWD, threads.gl_pathv[i], NULL);
    char state = *stat_field(info, STAT_STATE);
    asleep = state == 'S' || state == 'Z';
  }
  globfree(&threads);
  return asleep;
}

bool descendants_are_asleep(pid_t pid) {
  AUTO_FREE char *children = list_children(pid);
  char *rest = children;
  for (long child; rest && (child = strtol(rest, &rest, 10)) > 0;)
    if (!is_asleep((pid_t)child) || !descendants_are_asleep((pid_t)child))
      return false;
  return children != NULL;
}
