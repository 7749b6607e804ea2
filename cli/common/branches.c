#include "cli/common/branches.h"

#include "cli/common/terminal.h"
#include "snapshot/store/folder.h"
#include "timetravel/explore/branch.h"
#include "timetravel/syntax/units.h"

#include <sys/stat.h>
#include <unistd.h>

enum status seed_option(const char *value, uint64_t *seed) {
  return !value || parse_count(value, seed) ? STATUS_OK
                                            : FAIL(STATUS_USAGE, "--seed takes a whole number, not '%s'", value);
}

enum status check_branch_path(const char *path) {
  TRY(path_is_free(path));
  return mkdir(path, 0700) == 0 && rmdir(path) == 0 ? STATUS_OK : FAIL(STATUS_USAGE, "cannot make %s: %m", path);
}

void tell_of_earlier_start(const struct start_point *start_point, uint64_t wanted) {
  if (start_point->turn != wanted)
    say(SHARED_LOCK ", so free runs start there, and not at turn %s", grouped(start_point->turn).text,
        grouped(wanted).text);
}

enum status save_branch(const struct start_point *start_point, const struct result_of_run *result, const char *output,
                        char **path) {
  AUTO_FREE char *parent = realpath(start_point->setting.recording->path, NULL);
  const char *name = parent ? basename(parent) : "run";
  AUTO_FREE char *usual = tb__format("%.*s-branch.rec", (int)(strcspn(name + (*name != '\0'), ".") + 1), name);
  return branch_save(start_point, result, output ? output : usual, !output, path);
}

void tell_of_branch(const struct start_point *start_point, const struct result_of_run *result, const char *path) {
  AUTO_FREE char *word = shell_word(path), *parent = shell_word(start_point->setting.recording->path);
  AUTO_FREE char *shrunk =
      result->flags & VERDICT_SHRUNK
          ? tb__format(", shrunk to %s departure%s from the %s", grouped(result->departures).text,
                       result->departures == 1 ? "" : "s", result->fault_count ? "recording" : "recorded order")
          : tb__allocate(1);
  say("saved as %s%s", word, shrunk);
  if (is_failure(result->verdict))
    say("to see what happened: turnback diff %s %s", parent, word);
}
