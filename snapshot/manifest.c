#include "snapshot/manifest.h"

#include "snapshot/store.h"
#include "tracer/buffers.h"
#include "tracer/files.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/wait.h>
#include <unistd.h>

/* Reads a file of texts that each end with a zero byte. */
static json_t *read_list(int process, const char *name, const char *left_out) {
  size_t size = 0;
  AUTO_FREE char *bytes = tb__read_file(process, name, &size);
  json_t *list = bytes ? json_array() : NULL;
  for (size_t at = 0; bytes && at < size; at += strlen(bytes + at) + 1)
    if (!left_out || strncmp(bytes + at, left_out, strlen(left_out)) != 0)
      json_array_append_new(list, bytes_to_json(bytes + at));
  return list;
}

static char *read_link(int process, const char *name) {
  char *target = tb__allocate(PATH_MAX + 1);
  if (readlinkat(process, name, target, PATH_MAX) < 0)
    *target = '\0';
  return target;
}

enum status manifest_describe(int recording, pid_t program, const json_t *libraries, int loader, json_t **manifest) {
  AUTO_FREE char *path = tb__format("/proc/%d", program), *running = tb__format("%s/exe", path);
  AUTO_CLOSE int process = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  AUTO_FREE char *executable = read_link(process, "exe"), *folder = read_link(process, "cwd");
  json_auto_t *document =
      json_pack("{sIsosososis[]}", "started", (json_int_t)tb__clock(CLOCK_REALTIME), "arguments",
                read_list(process, "cmdline", NULL), "environment", read_list(process, "environ", MODE_VARIABLE "="),
                "folder", bytes_to_json(folder), "loader", loader + 1, "files");
  if (!document)
    return FAIL(STATUS_MACHINE, "cannot read %s: %m", path);
  json_t *files = json_object_get(document, "files"), *library;
  TRY(store_add(recording, running, executable, files));
  size_t index;
  json_array_foreach(libraries, index, library) {
    AUTO_FREE char *name = bytes_from_json(library);
    AUTO_FREE char *absolute = *name == '/' ? tb__format("%s", name) : tb__format("%s/%s", folder, name);
    TRY(store_add(recording, absolute, absolute, files));
  }
  *manifest = json_incref(document);
  return STATUS_OK;
}

void manifest_set_ending(json_t *manifest, int wait_status, const char *cut) {
  bool killed = WIFSIGNALED(wait_status);
  json_object_set_new(manifest, "ending",
                      json_pack("{siso*}", killed ? "signal" : "exit",
                                killed ? WTERMSIG(wait_status) : WEXITSTATUS(wait_status), "cut",
                                cut ? text_to_json(cut) : NULL));
}

bool manifest_ending(const json_t *manifest, int *wait_status, const char **cut) {
  const json_t *ending = json_object_get(manifest, "ending");
  *wait_status = (int)W_EXITCODE(json_count(ending, "exit"), json_count(ending, "signal"));
  *cut = json_string_value(json_object_get(ending, "cut"));
  return ending != NULL;
}
