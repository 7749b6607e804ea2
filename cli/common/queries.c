#include "cli/common/queries.h"

#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "timetravel/query/names.h"
#include "timetravel/query/why.h"
#include "timetravel/syntax/units.h"

#define NEWEST_LINKS 20
#define OLDEST_LINKS 3

static void show_link(json_t *turn, void *width) {
  printf("%*s  ", *(const int *)width, grouped(json_count(turn, "turn")).text);
  show_turn(turn);
  printf("%s\n", strcmp(json_text(turn, "via"), "spawn") == 0 ? ", which spawned it" : "");
}

static enum status show_chain(struct controller *controller, const struct chain *chain, bool whole) {
  int width = (int)strlen(grouped(chain->links->turn).text);
  size_t newest = whole || chain->count <= NEWEST_LINKS + OLDEST_LINKS + 1 ? chain->count : NEWEST_LINKS;
  TRY(why_describe(controller, chain->links, newest, show_link, &width));
  if (newest < chain->count) {
    printf("%*s  %s more turns; --limit N shows N\n", width, "...", grouped(chain->count - newest - OLDEST_LINKS).text);
    TRY(why_describe(controller, chain->links + chain->count - OLDEST_LINKS, OLDEST_LINKS, show_link, &width));
  }
  enum cause_kind last = chain->links[chain->count - 1].cause;
  puts(last == CAUSE_OUTSIDE   ? "That message came from outside."
       : last == CAUSE_EARLIER ? "What caused that is not retained."
                               : "The chain goes on.");
  return STATUS_OK;
}

static enum status trace(struct controller *controller, uint64_t turn, uint64_t limit, struct chain *chain) {
  if (turn > recording_span(&controller->recording, turn)->last_turn)
    return FAIL(STATUS_USAGE, "there is no turn after the last, so nothing caused it");
  return why_trace(controller, turn, limit, chain);
}

enum status show_why(struct controller *controller, uint64_t turn, uint64_t limit, bool whole) {
  struct chain chain = {0};
  enum status status = trace(controller, turn, limit, &chain);
  status = status == STATUS_OK ? show_chain(controller, &chain, whole) : status;
  free(chain.links);
  return status;
}

static void print_link(json_t *turn, void *separator) {
  fputs(*(const char **)separator, stdout);
  json_dumpf(turn, stdout, JSON_ENSURE_ASCII);
  *(const char **)separator = ", ";
}

/* It may have millions of links, so it is printed as it is described. */
enum status print_why_as_json(struct controller *controller, uint64_t turn, uint64_t limit) {
  struct chain chain = {0};
  const char *separator = "{\"chain\": [";
  enum status status = trace(controller, turn, limit, &chain);
  hide_progress_if_output_shows();
  status = status == STATUS_OK ? why_describe(controller, chain.links, chain.count, print_link, &separator) : status;
  if (status == STATUS_OK)
    puts("]}");
  free(chain.links);
  return status;
}

enum status read_condition(const struct recording *recording, const char *text, enum condition_kind kind,
                           struct condition *condition) {
  *condition = (struct condition){.kind = CONDITION_CHECK};
  if (!text)
    return STATUS_OK;
  TRY(parse_condition(recording, text, condition));
  if (condition->kind == kind)
    return STATUS_OK;
  return FAIL(STATUS_USAGE, "'%s' %s", text,
              kind == CONDITION_WHERE ? "compares nothing; write one as '*.balance < 0'"
                                      : "is a comparison, and not a field such as account7.balance");
}

enum status read_any_condition(const struct recording *recording, char *text, struct condition *condition) {
  const char *word = text + strspn(text, "-");
  if (strcmp(word, "check") == 0 || strcmp(word, "failed-check") == 0)
    return read_condition(recording, NULL, CONDITION_CHECK, condition);
  size_t length = strcspn(word, " =");
  bool where = length == strlen("where") && strncmp(word, "where", length) == 0;
  bool named = where || (length == strlen("changed") && strncmp(word, "changed", length) == 0);
  text += named ? word - text + length + strspn(word + length, " =") : 0;
  char *close = *text == '\'' || *text == '"' ? strchr(text + 1, *text) : NULL;
  if (close && !close[1]) { /* quoted whole, as for a shell */
    *close = '\0';
    text++;
  }
  return named ? read_condition(recording, text, where ? CONDITION_WHERE : CONDITION_CHANGED, condition)
               : parse_condition(recording, text, condition);
}

enum status search_and_warn(struct controller *controller, const struct search *search, struct finding *finding) {
  TRY(search_turns(controller, search, finding));
  if (*finding->trouble)
    say("%s; the search passed over each such call", finding->trouble);
  return STATUS_OK;
}

enum status find_turn(struct controller *controller, const struct condition *condition, uint64_t from, uint64_t to,
                      uint64_t *turn) {
  const struct recording *recording = &controller->recording;
  bool backward = condition->kind == CONDITION_CHANGED;
  struct finding found;
  TRY(search_and_warn(controller, &(struct search){condition, 1, from, to, backward, !backward}, &found));
  if (recording->end_damage && to > recording->last_turn && (backward || !found.turn))
    return FAIL(STATUS_DAMAGED, "%s", recording->end_damage);
  if (found.already)
    say("that is so already before turn %s, and what came earlier was not searched", grouped(found.turn).text);
  if ((*turn = found.turn))
    return STATUS_OK;
  if (condition->expression.size && !*found.trouble && from < to) {
    TRY(require_fields_seen(&condition->expression, found.fields_seen));
  } else if (condition->kind != CONDITION_CHECK && !found.saw_field && !*found.trouble && from < to) {
    TRY(controller_goto(controller, smaller(to, recording_span(recording, to - 1)->last_turn + 1)));
    TRY(require_field(&controller->replay, condition));
  }
  if (from >= to)
    say("found nothing: there are no turns to search before turn %s", grouped(to).text);
  else
    say("found nothing in %s%s", turn_range(from, to - 1).text,
        condition->kind == CONDITION_CHECK && !found.saw_field && !*found.trouble ? ": no actor has a `check`" : "");
  return STATUS_OK;
}
