#include "cli/command.h"
#include "cli/show.h"
#include "cli/terminal.h"
#include "snapshot/folder.h"
#include "snapshot/layout.h"
#include "snapshot/process.h"
#include "snapshot/snapshot.h"
#include "timetravel/units.h"

#include <sys/wait.h>

enum {
  JSON
};

struct facts {
  struct recording recording;
  struct snapshot *snapshots;
  uint64_t trace_bytes, data_bytes, snapshot_bytes, file_bytes, total_bytes;
};

static enum status gather(struct facts *facts) {
  const struct recording *recording = &facts->recording;
  const struct contents *contents = &recording->contents;
  if (recording->manifest_damage || recording->end_damage)
    return FAIL(STATUS_DAMAGED, "%s", recording->manifest_damage ? recording->manifest_damage : recording->end_damage);
  for (size_t i = 0; i < contents->segment_count; i++) {
    struct segment_summary summary;
    TRY(recording_check_segment(recording, i, &summary, NULL, NULL));
    facts->trace_bytes += summary.other_bytes;
    facts->data_bytes += summary.data_bytes;
  }
  facts->snapshots = tb__allocate(contents->snapshot_count * sizeof *facts->snapshots);
  for (size_t i = 0; i < contents->snapshot_count; i++)
    TRY(snapshot_describe(recording->folder, contents->snapshots[i], &facts->snapshots[i]));
  if (contents->snapshot_count) /* the oldest has inherited what it shared with those that are gone */
    facts->snapshots[0].bytes = facts->snapshots[0].alone;
  facts->snapshot_bytes =
      folder_bytes(recording->folder, SNAPSHOTS_FOLDER) + folder_bytes(recording->folder, PAGES_FOLDER);
  facts->file_bytes = folder_bytes(recording->folder, FILES_FOLDER);
  facts->total_bytes = folder_bytes(recording->folder, ".");
  return STATUS_OK;
}

static json_t *gaps_json(const struct recording *recording) {
  json_t *gaps = json_array();
  for (const struct span *span = recording->spans; span < recording->spans + recording->span_count; span++) {
    const struct span *next = recording_next_span(recording, span->first_turn);
    if (span->gap.reason)
      json_array_append_new(gaps, json_pack("{sIsossss}", "first_turn", (json_int_t)span->gap.turn, "last_turn",
                                            next ? json_integer((json_int_t)next->first_turn - 1) : json_null(), "time",
                                            utc_time(span->gap.time).text, "reason", span->gap.reason));
  }
  return gaps;
}

static void print_gaps(const struct recording *recording) {
  for (const struct span *span = recording->spans; span < recording->spans + recording->span_count; span++) {
    const struct span *next = recording_next_span(recording, span->first_turn);
    if (!span->gap.reason)
      continue;
    print("gap        from turn %s%s%s, after %s: %s", grouped(span->gap.turn).text, next ? " to " : "",
          next ? grouped(next->first_turn - 1).text : " on", local_time(span->gap.time).text, span->gap.reason);
    end_line();
  }
}

static json_t *outcome_json(const struct recording *recording) {
  static const char *const kinds[] = {[OUTCOME_EXIT] = "exit",
                                      [OUTCOME_SIGNAL] = "signal",
                                      [OUTCOME_CHECK] = "check",
                                      [OUTCOME_RUNNING] = "running",
                                      [OUTCOME_CUT] = "cut"};
  int status = recording->wait_status;
  return json_pack("{sssisIss*ss*}", "kind", kinds[recording->outcome], "code",
                   WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status), "turn",
                   (json_int_t)recording->last_turn, "signal",
                   WIFSIGNALED(status) ? signal_name(WTERMSIG(status)) : NULL, "reason", recording->cut);
}

static void print_as_json(const struct facts *facts, const char *program) {
  const struct recording *recording = &facts->recording;
  json_t *snapshots = json_array();
  for (const struct snapshot *each = facts->snapshots; each < facts->snapshots + recording->contents.snapshot_count;
       each++)
    json_array_append_new(snapshots,
                          json_pack("{sIsssIsf}", "turn", (json_int_t)each->turn, "time", utc_time(each->time).text,
                                    "bytes", (json_int_t)each->bytes, "pause_ms", (double)each->pause / MILLISECOND));
  json_t *bytes = json_pack("{sIsIsIsIsI}", "trace", (json_int_t)facts->trace_bytes, "data",
                            (json_int_t)facts->data_bytes, "snapshots", (json_int_t)facts->snapshot_bytes, "files",
                            (json_int_t)facts->file_bytes, "total", (json_int_t)facts->total_bytes);
  json_t *outcome = outcome_json(recording);
  if (recording->last_mark.blame) {
    json_object_set_new(outcome, "actor", text_to_json(recording->last_mark.actor));
    json_object_set_new(outcome, "message", text_to_json(recording->last_mark.message));
  }
  if (recording_suspects(recording) > 1)
    json_object_set_new(outcome, "candidates", json_integer(recording->last_mark.unfinished_count));
  json_auto_t *info =
      json_pack("{sIsosssisIsIsosososo}", "format", (json_int_t)json_count(recording->manifest, "format"), "program",
                text_to_json(program), "started", utc_time((int64_t)json_count(recording->manifest, "started")).text,
                "workers", (int)recording->last_mark.workers, "first_turn", (json_int_t)recording->first_turn,
                "last_turn", (json_int_t)recording->last_turn, "outcome", outcome, "bytes", bytes, "snapshots",
                snapshots, "gaps", gaps_json(recording));
  if (json_object_get(recording->manifest, "branch"))
    json_object_set(info, "branch", json_object_get(recording->manifest, "branch"));
  json_dumpf(info, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
  end_line();
}

static void print_command_line(const struct recording *recording, const char *program) {
  const json_t *arguments = json_object_get(recording->manifest, "arguments");
  print("program    %s", program);
  for (size_t i = 1; i < json_array_size(arguments); i++) {
    AUTO_FREE char *argument = bytes_from_json(json_array_get(arguments, i)), *word = shell_word(argument);
    print(" %s", word);
  }
  end_line();
}

static void print_as_text(const struct facts *facts, const char *program) {
  const struct recording *recording = &facts->recording;
  AUTO_FREE char *outcome = outcome_in_words(recording);
  print_command_line(recording, program);
  printf("started    %s\n", local_time((int64_t)json_count(recording->manifest, "started")).text);
  if (recording_has_turns(recording))
    printf("turns      %s to %s, on %u worker%s\n", grouped(recording->first_turn).text,
           grouped(recording->last_turn).text, recording->last_mark.workers,
           recording->last_mark.workers == 1 ? "" : "s");
  else
    printf("turns      none\n");
  const json_t *branch = json_object_get(recording->manifest, "branch");
  if (branch) {
    print("branch     from turn %s of %s, by %s", grouped(json_count(branch, "turn")).text, json_text(branch, "parent"),
          json_text(branch, "strategy"));
    end_line();
  }
  print_gaps(recording);
  print("outcome    %s", outcome);
  printf("\nsize       %s: trace %s, data %s, snapshots %s, files %s\n", in_bytes(facts->total_bytes).text,
         in_bytes(facts->trace_bytes).text, in_bytes(facts->data_bytes).text, in_bytes(facts->snapshot_bytes).text,
         in_bytes(facts->file_bytes).text);
  printf("snapshots  %zu\n", recording->contents.snapshot_count);
  for (const struct snapshot *each = facts->snapshots; each < facts->snapshots + recording->contents.snapshot_count;
       each++)
    printf("  before turn %-14s %s  %10s  paused %.2f ms\n", grouped(each->turn).text, local_time(each->time).text,
           in_bytes(each->bytes).text, (double)each->pause / MILLISECOND);
  AUTO_FREE char *path = shell_word(recording->path);
  if (recording_crashed(recording)) {
    print("next       turnback goto %s crash", path);
    end_line();
  }
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  (void)exit_code;
  struct facts facts = {0};
  enum status status = recording_open(&facts.recording, arguments->operands[0]);
  if (status == STATUS_OK && (status = gather(&facts)) != STATUS_OK)
    tb__set_failure("%s; `turnback verify` names the turns that are usable", tb__failure());
  if (status == STATUS_OK) {
    AUTO_FREE char *program = recording_program(&facts.recording);
    (arguments->values[JSON] ? print_as_json : print_as_text)(&facts, program);
  }
  recording_close(&facts.recording);
  free(facts.snapshots);
  return status;
}

const struct command info_command = {
    .name = "info",
    .summary = "describe a recording",
    .operands = "REC",
    .operand_count = 1,
    .details = "Shows a recording's program, turns, gaps, outcome, size and snapshots. It may still be growing.",
    .example = "turnback info bank.rec",
    .options = {[JSON] = {"json", NULL, "print one JSON object"}},
    .run = run,
};
