#include "timetravel/controller/audit.h"

#include "snapshot/system/process.h"
#include "timetravel/controller/reproduce.h"
#include "timetravel/process/diagnosis.h"

#include <unistd.h>

#define BACKGROUND_TIMEOUT (1500 * MILLISECOND) /* of processor time, beyond what the longest turn allows */
#define ONLY_FROM_SNAPSHOT                                                                                        \
  " Only a replay from a snapshot differs, which lacks the program's own threads: use --from-start, or make the " \
  "calls that need those through tb_call."

/* Names the innermost library on the stack where the replay stopped. NULL if there is none. */
static char *library_in(const json_t *backtrace) {
  for (size_t i = 0; i < json_array_size(backtrace); i++) {
    const char *line = json_string_value(json_array_get(backtrace, i)), *file = line ? strstr(line, " in lib") : NULL;
    if (!file)
      continue;
    file += strlen(" in ");
    if (strncmp(file, "libc.", strlen("libc.")) != 0 && strncmp(file, "libturnback", strlen("libturnback")) != 0)
      return tb__format(" That was in %.*s; a library that has threads of its own needs tb_call.",
                        (int)((strstr(file, "+0x") ? strstr(file, "+0x") : strchr(file, '\0')) - file), file);
  }
  return NULL;
}

/* A replay that has left the trace has not been diagnosed yet. */
static json_t *describe_failure(struct controller *controller) {
  const struct replay *replay = &controller->replay;
  AUTO_FREE char *failure = tb__format("%s", tb__failure());
  AUTO_FREE char *library = library_in(controller->setting.backtrace);
  uint64_t turn = replay->differs_since ? replay->differs_at
                  : replay->status_page ? smaller(replay->status_page->turn, replay->last_turn)
                                        : 0;
  AUTO_FREE char *cause =
      replay->differs_since || !turn ? NULL : diagnose_cause(replay, turn, replay->status_page->actor);
  AUTO_FREE char *text =
      tb__format("%s%s%s%s", failure, cause ? "." : "", library && cause ? library : "", cause ? cause : "");
  json_array_clear(controller->setting.backtrace);
  return json_pack("{sIso}", "turn", (json_int_t)turn, "text", text_to_json(text));
}

static enum status audit_from(struct controller *controller, uint64_t base, uint64_t target) {
  struct replay *replay = &controller->replay;
  replay_close(replay);
  TRY(controller_start(controller, base));
  if (!replay->gone)
    TRY(replay_run(replay, &(struct move){.target = target, .attempt_unfinished = !controller->setting.in_background}));
  return replay->turn > controller->recording.last_turn ? reproduce_ending(replay) : STATUS_OK;
}

/* The first turn of the next epoch, or 0. */
static uint64_t next_base(const struct recording *recording, uint64_t base) {
  for (size_t i = 0; i < recording->contents.snapshot_count; i++)
    if (recording->contents.snapshots[i] > base && recording->contents.snapshots[i] <= recording->last_turn)
      return recording->contents.snapshots[i];
  return 0;
}

enum status audit_all(struct controller *controller, json_t *findings) {
  const struct recording *recording = &controller->recording;
  for (uint64_t base = recording->first_turn, next; base && recording_has_turns(recording); base = next) {
    next = next_base(recording, base);
    enum status status = audit_from(controller, base, next ? next : UINT64_MAX);
    if (status == STATUS_DIVERGED)
      json_array_append_new(findings, describe_failure(controller));
    else
      TRY(status);
  }
  return STATUS_OK;
}

static void say_nothing(const char *format, ...) {
  (void)format;
}

static void show_nothing(const char *activity, uint64_t done, uint64_t total) {
  (void)activity, (void)done, (void)total;
}

/* A snapshot lacks what a replay from the start makes for itself, such as a pool of threads. So this tries both. */
static enum status audit_both_ends(struct controller *controller, int64_t budget, bool *start_is_exact) {
  uint64_t first = controller_base(controller, controller->recording.first_turn),
           last = controller_base(controller, controller->recording.last_turn);
  int64_t set_aside = last == first ? 0 : budget / 4;
  controller->setting.deadline -= set_aside;
  enum status status = audit_from(controller, first, UINT64_MAX);
  controller->setting.deadline += set_aside;
  *start_is_exact = status == STATUS_OK && first == 1;
  return set_aside && status != STATUS_DIVERGED ? audit_from(controller, last, UINT64_MAX) : status;
}

/* What goes wrong with the machine or the files, which the recorder may be removing, is no finding. */
void audit_in_background(struct audit *audit) {
  struct controller controller = {.setting = {.observer = &(struct observer){say_nothing, show_nothing},
                                              .in_background = true,
                                              .deadline = processor_time_of_family(getpid()) + audit->budget}};
  enum status status = controller_open(&controller, audit->folder);
  controller.setting.timeout -= TIMEOUT_BASE - BACKGROUND_TIMEOUT;
  bool start_is_exact = false, has_turns = status == STATUS_OK && recording_has_turns(&controller.recording);
  uint64_t turn = larger(audit->turn, controller.recording.first_turn);
  if (has_turns && audit->turn)
    status = audit_from(&controller, controller_base(&controller, turn), UINT64_MAX);
  else if (has_turns)
    status = audit_both_ends(&controller, audit->budget, &start_is_exact);
  const struct replay *replay = &controller.replay;
  bool has_moved = replay->status_page && replay->status_page->turn > replay_base(replay);
  if (has_turns && (status == STATUS_OK || (status == STATUS_INTERRUPTED && has_moved)))
    audit->result = AUDIT_EXACT;
  if (status == STATUS_DIVERGED) {
    audit->result = AUDIT_DIVERGED;
    json_auto_t *finding = describe_failure(&controller);
    audit->found_turn = json_count(finding, "turn");
    snprintf(audit->finding, sizeof audit->finding, "%s%s", json_text(finding, "text"),
             start_is_exact && !recording_is_of_guest(&controller.recording) ? ONLY_FROM_SNAPSHOT : "");
  }
  controller_close(&controller);
}
