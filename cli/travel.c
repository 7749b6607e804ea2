#include "cli/travel.h"

#include "cli/terminal.h"

/* Takes the failure's message, so that it comes first. */
static void tell_with_backtrace(const json_t *lines) {
  say("%s", tb__failure());
  tb__set_failure("%s", "");
  for (size_t i = 0; i < json_array_size(lines); i++)
    say("  #%zu %s", i, json_string_value(json_array_get(lines, i)));
}

enum status travel(struct controller controller, const struct arguments *arguments, const char *turn_timeout,
                   enum status (*work)(struct controller *, const struct arguments *)) {
  controller.observer = &terminal;
  TRY(duration_option("turn-timeout", turn_timeout, &controller.patience));
  enum status status = controller_open(&controller, arguments->operands[0]);
  if (status == STATUS_OK)
    status = work(&controller, arguments);
  if (json_array_size(controller.replay.backtrace))
    tell_with_backtrace(controller.replay.backtrace);
  controller_close(&controller);
  return status;
}

enum status locate_range(struct controller *controller, const char *from_text, const char *to_text, uint64_t *from,
                         uint64_t *to) {
  *from = controller->recording.first_turn;
  *to = controller->recording.last_turn + 1;
  if (from_text)
    TRY(locate_turn(controller, from_text, from));
  if (to_text)
    TRY(locate_turn(controller, to_text, to));
  if (*from > *to)
    return FAIL(STATUS_USAGE, "--from is turn %" PRIu64 ", which comes after --to, turn %" PRIu64, *from, *to);
  recording_release_before(&controller->recording, *from);
  return STATUS_OK;
}
