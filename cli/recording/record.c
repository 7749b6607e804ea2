#include "snapshot/recorder/record.h"
#include "cli/common/command.h"
#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "snapshot/recorder/rotation.h"
#include "snapshot/store/folder.h"
#include "snapshot/system/process.h"
#include "timetravel/controller/audit.h"
#include "timetravel/syntax/units.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>

#define DEFAULT_SNAPSHOT_PERIOD (30 * SECOND)
#define DEFAULT_KEEP (600 * SECOND)
#define DEFAULT_MAX_SIZE ((uint64_t)1 << 30)
#define DEFAULT_FILES_SHARE 8 /* of --max-size */
#define DEFAULT_AUDIT_SHARE 0.02

enum {
  OUTPUT,
  WORKERS,
  SNAPSHOT_EVERY,
  NO_SNAPSHOTS,
  KEEP,
  MAX_SIZE,
  ROTATE,
  CHECKSUMS,
  CHAOS,
  UNTIL_FAILURE,
  AUDIT,
  METRICS,
  FILES,
  EXCLUDE_FILES,
  FILES_SIZE
};

static char *default_folder(const char *program) {
  char stamp[32];
  struct tm now;
  strftime(stamp, sizeof stamp, "%Y%m%d-%H%M%S", localtime_r(&(time_t){time(NULL)}, &now));
  char *folder = tb__format("%s-%s.rec", basename(program), stamp);
  struct stat taken;
  for (int number = 2; lstat(folder, &taken) == 0; number++) {
    free(folder);
    folder = tb__format("%s-%s-%d.rec", basename(program), stamp, number);
  }
  return folder;
}

static void summarize(const char *folder) {
  struct recording recording;
  if (recording_open(&recording, folder) != STATUS_OK) {
    say("%s", tb__failure());
  } else {
    AUTO_FREE char *outcome = outcome_in_words(&recording), *word = shell_word(folder);
    size_t snapshots = recording.contents.snapshot_count - recording_has_start_snapshot(&recording),
           gaps = recording.span_count - 1;
    AUTO_FREE char *turns =
        recording.first_turn == 1 && !gaps
            ? tb__format("%s turn%s", grouped(recording.last_turn).text, recording.last_turn == 1 ? "" : "s")
            : tb__format("%s%s", turn_range(recording.first_turn, recording.last_turn).text,
                         gaps > 1 ? ", with gaps,"
                         : gaps   ? ", with a gap,"
                                  : "");
    say("%s %s and %zu snapshot%s in %s; %s", recording.first_turn == 1 ? "recorded" : "kept", turns, snapshots,
        snapshots == 1 ? "" : "s", word, outcome);
    if (recording_crashed(&recording))
      say("to go there: turnback goto %s crash", word);
  }
  recording_close(&recording);
}

static enum status read_share(const char *value, double *share) {
  if (!value)
    return STATUS_OK;
  char *end;
  double percent = strtod(value, &end);
  if (end == value || end != value + strspn(value, "0123456789.") || percent > 100 ||
      (strcmp(end, "%") != 0 && (*end || percent > 0)))
    return FAIL(STATUS_USAGE, "--audit takes a share of one core, such as 2%% or 0.5%%, or 0 for no audits; not '%s'",
                value);
  *share = percent / 100;
  return STATUS_OK;
}

/* Two snapshots must fit at once, whatever has changed between them. */
static enum status read_file_choice(const char *const *values, uint64_t max_size, struct file_choice *choice) {
  *choice = (struct file_choice){max_size / DEFAULT_FILES_SHARE, values[FILES], values[EXCLUDE_FILES]};
  if (values[FILES_SIZE] && !parse_size(values[FILES_SIZE], &choice->limit))
    return FAIL(STATUS_USAGE, "--files-size takes a size such as 200M, or 0 to store no files; not '%s'",
                values[FILES_SIZE]);
  return choice->limit <= max_size / 3 ? STATUS_OK
                                       : FAIL(STATUS_USAGE, "--files-size can be at most a third of --max-size");
}

static enum status read_options(const char *const *values, struct record_request *request) {
  uint64_t workers = 0;
  TRY(count_option("workers", values[WORKERS], WORKERS_MAX, &workers));
  if (values[ROTATE] && (!parse_count(values[ROTATE], &request->rotate) || request->rotate < ROTATION_MIN))
    return FAIL(STATUS_USAGE, "--rotate takes a number of at least %d, not '%s'", ROTATION_MIN, values[ROTATE]);
  if (values[ROTATE] && !values[OUTPUT])
    return FAIL(STATUS_USAGE, "--rotate needs -o REC, the name that each run records under");
  TRY(duration_option("snapshot-every", values[SNAPSHOT_EVERY], &request->snapshot_period));
  TRY(duration_option("keep", values[KEEP], &request->keep));
  TRY(size_option("max-size", values[MAX_SIZE], SPACE_LIMIT_MIN, &request->max_size));
  TRY(read_file_choice(values, request->max_size, &request->used_files));
  TRY(read_share(values[AUDIT], &request->audit_share));
  request->drops_passing = values[UNTIL_FAILURE];
  request->workers = workers;
  request->paces_snapshots = !values[SNAPSHOT_EVERY];
  request->snapshot_period = values[NO_SNAPSHOTS] ? 0 : request->snapshot_period;
  request->checksums = values[CHECKSUMS];
  request->chaos = values[CHAOS];
  request->metrics = values[METRICS];
  return STATUS_OK;
}

/* A run that passes is removed, and so is one that the user stops. */
static enum status record_until_failure(struct record_request *request, uint64_t most, struct record_result *result) {
  sigset_t usual;
  sigprocmask(SIG_SETMASK, NULL, &usual);
  for (uint64_t runs = 1;; runs++) {
    TRY(record_program(request, result));
    bool failed = result->wait_status && !result->told_to_stop;
    if (result->recorded && !failed)
      folder_remove(AT_FDCWD, request->folder);
    result->recorded &= failed;
    if (failed || result->told_to_stop || runs == most) {
      say(failed ? "run %s failed" : "%s runs, and none failed; nothing is kept", grouped(runs).text);
      return STATUS_OK;
    }
    sigprocmask(SIG_SETMASK, &usual, NULL);
  }
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  const char *output = arguments->values[OUTPUT];
  AUTO_FREE char *folder = output ? tb__format("%s", output) : default_folder(arguments->operands[0]);
  struct record_request request = {.folder = folder,
                                   .argv = arguments->operands,
                                   .snapshot_period = DEFAULT_SNAPSHOT_PERIOD,
                                   .keep = DEFAULT_KEEP,
                                   .max_size = DEFAULT_MAX_SIZE,
                                   .audit_share = DEFAULT_AUDIT_SHARE,
                                   .audit = audit_in_background,
                                   .observer = &terminal};
  struct record_result result;
  TRY(read_options(arguments->values, &request));
  uint64_t runs = 0;
  TRY(count_option("until-failure", arguments->values[UNTIL_FAILURE], UINT64_MAX, &runs));
  TRY(runs ? record_until_failure(&request, runs, &result) : record_program(&request, &result));
  if (result.recorded)
    summarize(folder);
  *exit_code = shell_exit_code(result.wait_status);
  return STATUS_OK;
}

const struct command record_command = {
    .name = "record",
    .summary = "run a program, and record it",
    .operands = "-- PROGRAM [ARG...]",
    .operand_count = -1,
    .details =
        "Runs a program, and records the order of its messages and what it reads from outside. Signals go on to the\n"
        "program, and the exit code is the program's (128 + N for signal N).\n\n"
        "It need not be linked with Turnback. If it is not, its threads are the actors, and they take turns: one runs\n"
        "at a time, so a program that computes on many cores will slow down.",
    .example = "turnback record -o bank.rec --snapshot-every 1s -- build/examples/bank/bank --bug",
    .options =
        {[OUTPUT] = {"output", "REC", "the folder to make (default: PROGRAM-DATE-TIME.rec)", 'o'},
         [WORKERS] = {"workers", "N", "worker threads (default: as in a plain run)"},
         [SNAPSHOT_EVERY] = {"snapshot-every", "TIME",
                             "time between snapshots (default: 30s, and less while the program is busy)"},
         [NO_SNAPSHOTS] = {"no-snapshots", NULL, "take none; every replay then starts from the beginning"},
         [KEEP] = {"keep", "TIME", "hold at least this much recent history (default: 10min)"},
         [MAX_SIZE] = {"max-size", "SIZE", "never let the folder grow past this, whatever --keep says (default: 1G)"},
         [ROTATE] = {"rotate", "N", "if REC exists, move it aside; keep N such recordings, crashes first"},
         [CHECKSUMS] = {"checksums", NULL, "also hash every message, so that replay names the first that differs"},
         [CHAOS] = {"chaos", NULL, "perturb the scheduler, so that rare orders come more often"},
         [UNTIL_FAILURE] = {"until-failure", "N", "run up to N times, and keep only the run that fails"},
         [AUDIT] = {"audit", "SHARE", "of a core, for replays that check the recording meanwhile (default: 2%)"},
         [METRICS] = {"metrics", "FILE", "keep this file up to date with metrics, in Prometheus's text format"},
         [FILES] = {"files", "PATTERNS", "store these files for explore, beside those that the program has used"},
         [EXCLUDE_FILES] = {"exclude-files", "PATTERNS", "do not store these; put commas between patterns"},
         [FILES_SIZE] = {"files-size", "SIZE", "store at most this much of them (default: an eighth of --max-size)"}},
    .run = run,
};
