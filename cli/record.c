#include "cli/command.h"
#include "cli/show.h"
#include "cli/terminal.h"
#include "snapshot/recorder.h"
#include "timetravel/units.h"

#include <sys/stat.h>
#include <sys/wait.h>

#define DEFAULT_SNAPSHOT_PERIOD (30 * SECOND)

enum {
  OUTPUT,
  WORKERS,
  SNAPSHOT_EVERY,
  NO_SNAPSHOTS,
  CHECKSUMS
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
    say("recorded %s turn%s and %zu snapshot%s in %s; %s", grouped(recording.last_turn).text,
        recording.last_turn == 1 ? "" : "s", recording.snapshot_count, recording.snapshot_count == 1 ? "" : "s", word,
        outcome);
    if (recording_crashed(&recording))
      say("to go there: turnback goto %s crash", word);
  }
  recording_close(&recording);
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  uint64_t workers = 0;
  if (values[WORKERS] && (!parse_count(values[WORKERS], &workers) || workers < 1 || workers > WORKERS_MAX))
    return FAIL(STATUS_USAGE, "--workers takes a number from 1 to %d, not '%s'", WORKERS_MAX, values[WORKERS]);
  int64_t period = DEFAULT_SNAPSHOT_PERIOD;
  TRY(duration_option("snapshot-every", values[SNAPSHOT_EVERY], &period));

  AUTO_FREE char *folder = values[OUTPUT] ? tb__format("%s", values[OUTPUT]) : default_folder(arguments->operands[0]);
  struct record_request request = {
      folder, arguments->operands, workers, values[NO_SNAPSHOTS] ? 0 : period, values[CHECKSUMS], &terminal};
  int wait_status;
  TRY(record_program(&request, &wait_status));
  summarize(folder);
  *exit_code = WIFSIGNALED(wait_status) ? 128 + WTERMSIG(wait_status) : WEXITSTATUS(wait_status);
  return STATUS_OK;
}

const struct command record_command = {
    .name = "record",
    .summary = "run a program, and record it",
    .operands = "-- PROGRAM [ARG...]",
    .operand_count = -1,
    .details =
        "Runs a program that is linked with Turnback, and records the order of its messages and what it reads from\n"
        "outside. Signals go on to the program, and the exit code is the program's (128 + N for signal N).",
    .example = "turnback record -o bank.rec --snapshot-every 1s -- build/examples/bank/bank --bug",
    .options = {[OUTPUT] = {"output", "REC", "the folder to make (default: PROGRAM-DATE-TIME.rec)", 'o'},
                [WORKERS] = {"workers", "N", "worker threads (default: as in a plain run)"},
                [SNAPSHOT_EVERY] = {"snapshot-every", "TIME", "time between snapshots (default: 30s)"},
                [NO_SNAPSHOTS] = {"no-snapshots", NULL, "take none; every replay then starts from the beginning"},
                [CHECKSUMS] = {"checksums", NULL,
                               "also hash every message, so that replay names the first that differs"}},
    .run = run,
};
