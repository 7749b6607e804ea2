#include "cli/prompt/debugger.h"

#include "cli/common/terminal.h"
#include "cli/common/travel.h"
#include "timetravel/query/names.h"

#define BLANKS " \t\r\n"

struct debugger debugger_open(struct controller *controller, uint64_t turn) {
  catch_interrupts();
  return (struct debugger){.controller = controller, .turn = turn, .labels = json_array(), .bookmarks = json_object()};
}

void debugger_close(struct debugger *debugger) {
  debugger_end_experiment(debugger);
  free(debugger->breakpoints);
  json_decref(debugger->labels);
  json_decref(debugger->bookmarks);
}

enum status debugger_replay(struct debugger *debugger, struct replay **replay) {
  *replay = &debugger->controller->replay;
  return controller_goto(debugger->controller, debugger->turn);
}

char *take_operand(char **rest) {
  char quote = **rest == '"' || **rest == '\'' ? **rest : '\0';
  char *word = *rest + (quote != '\0'), *end = word + strcspn(word, quote ? (char[]){quote, '\0'} : BLANKS);
  *rest = end + (*end != '\0');
  *rest += strspn(*rest, BLANKS);
  *end = '\0';
  return word;
}

enum status debugger_names(struct debugger *debugger, const char *name, struct names *names) {
  struct controller *controller = debugger->controller;
  TRY(controller_goto(controller, debugger->turn));
  TRY(names_gather(&controller->replay, names));
  if (names_have(names->actors, name) || names_have(names->messages, name))
    return STATUS_OK;
  TRY(controller_goto(controller, controller->recording.last_turn + 1));
  return names_gather(&controller->replay, names);
}

enum status debugger_actor(struct debugger *debugger, const char *text, struct actor_name *actor) {
  AUTO_NAMES names = {0};
  TRY(parse_actor_name(text, actor));
  if (actor->id || strchr(actor->name, '*'))
    return STATUS_OK;
  TRY(debugger_names(debugger, text, &names));
  if (names_have(names.actors, text))
    return STATUS_OK;
  unknown_name("actor", text, names.actors);
  return FAIL(STATUS_USAGE, "%s" PASSING_ACTOR_HINT, tb__failure());
}

static enum status unknown_verb(const char *name) {
  json_auto_t *names = json_object();
  for (const struct verb *verb = verbs; verb->name; verb++)
    json_object_set_new(names, verb->name, json_true());
  return unknown_name("command", name, names);
}

static enum status do_help(struct debugger *debugger, char *rest) {
  (void)debugger;
  if (*rest && !verb_of(rest))
    return unknown_verb(rest);
  for (const struct verb *verb = verbs; verb->name; verb++) {
    AUTO_FREE char *form =
        tb__format("%s%s%s %s", verb->name, verb->alias ? ", " : "", verb->alias ? verb->alias : "", verb->operands);
    if (!*rest || verb == verb_of(rest))
      printf("  %-32s %s\n", form, verb->help);
  }
  if (!*rest)
    puts("\n" TURN_HELP
         "\nAn ACTOR is a name, in which * stands for anything; #ID; or self. A FIELD is written as account7.balance.");
  return STATUS_OK;
}

static enum status do_quit(struct debugger *debugger, char *rest) {
  (void)rest;
  debugger->done = !debugger->in_gdb;
  return debugger->in_gdb ? FAIL(STATUS_USAGE, "use gdb's own `quit`") : STATUS_OK;
}

const struct verb verbs[] = {
    {"goto", "g", "TURN", "go to a turn or a bookmark", OPERAND_TURN | OPERAND_ACTOR, do_goto},
    {"next", "n", "[ACTOR] [N]", "go forward a turn, or N; with an actor, among its own", OPERAND_ACTOR, do_next, true},
    {"prev", "p", "[ACTOR] [N]", "the same, back", OPERAND_ACTOR, do_prev, true},
    {"continue", "c", "", "go forward to the next turn that meets a breakpoint", 0, do_continue, true},
    {"reverse-continue", "rc", "", "the same, back", 0, do_reverse_continue, true},
    {"break", "b", "[ACTOR] [MESSAGE]", "stop at an actor's turns, at a message, or at the two together",
     OPERAND_ACTOR | OPERAND_MESSAGE, do_break},
    {"watch", NULL, "FIELD | CONDITION | check", "stop at a turn that changes it, makes it hold, or fails a check",
     OPERAND_FIELD, do_watch},
    {"breakpoints", NULL, "", "list those", 0, do_breakpoints},
    {"delete", "d", "[N]", "delete one, or all", 0, do_delete},
    {"find", NULL, "FIELD | CONDITION | check",
     "go to its last change before here, or to where it first held or failed", OPERAND_FIELD, do_find},
    {"why", NULL, "[N]", "show the turns that led to this one: 20, or N", 0, do_why},
    {"where", NULL, "", "show the position", 0, do_where},
    {"message", "m", "", "show this turn's message, with its arguments", 0, do_message},
    {"actors", NULL, "[ACTOR]", "list the live actors", OPERAND_ACTOR, do_actors},
    {"state", "s", "[ACTOR | FIELD]", "show the state of all actors, or of some", OPERAND_ACTOR | OPERAND_FIELD,
     do_state},
    {"mailbox", NULL, "[ACTOR]", "list the messages that wait for this turn's actor, or for others", OPERAND_ACTOR,
     do_mailbox},
    {"promises", NULL, "", "list the pending promises, and who waits for each", 0, do_promises},
    {"diff", NULL, "", "show what the last turn changed", 0, do_diff},
    {"backtrace", "bt", "", "show where the program crashed or hung", 0, do_backtrace},
    {"bookmark", NULL, "NAME", "give this turn a name", 0, do_bookmark},
    {"bookmarks", NULL, "", "list those", 0, do_bookmarks},
    {"choices", NULL, "", "list the messages that could be delivered now", 0, do_choices},
    {"deliver", NULL, "N", "deliver one of those, and so go on in a branch", 0, do_deliver},
    {"save", NULL, "[BRANCH]", "save that branch", 0, do_save},
    {"discard", NULL, "", "go back from it to the recording", 0, do_discard},
    {"gdb", NULL, "[ARGUMENT...]", "run gdb in this turn, and go on from where that leaves off", 0, do_gdb},
    {"help", "?", "[COMMAND]", "show this", OPERAND_COMMAND, do_help},
    {"quit", "q", "", "leave; so do exit and Ctrl-D", 0, do_quit},
    {0},
};

const struct verb *verb_of(const char *line) {
  line += strspn(line, BLANKS);
  AUTO_FREE char *word = tb__format("%.*s", (int)strcspn(line, BLANKS), line);
  const char *name = strcmp(word, "exit") == 0 ? "quit" : word;
  for (const struct verb *verb = verbs; verb->name; verb++)
    if (strcasecmp(name, verb->name) == 0 || (verb->alias && strcasecmp(name, verb->alias) == 0))
      return verb;
  return NULL;
}

static bool is_self(const char *line, const char *at) {
  return at > line && strchr(BLANKS "'\"", at[-1]) && strncmp(at, "self", 4) == 0 && strchr(BLANKS ".:", at[4]);
}

/* The first operand that is `self` becomes the name of the turn's actor, with its id if the name alone would not do. */
static enum status expand_self(struct debugger *debugger, char **line) {
  char *at = *line;
  while (*at && !is_self(*line, at) && !strchr("<>=", *at))
    at++;
  struct replay *replay;
  struct lookup found;
  if (!is_self(*line, at))
    return STATUS_OK;
  TRY(debugger_replay(debugger, &replay));
  const json_t *actor = json_object_get(replay->position, "actor");
  if (json_is_null(actor))
    return FAIL(STATUS_USAGE, "there is no `self` at the end of the recording");
  struct actor_name name;
  const char *text = json_text(actor, "name");
  bool plain = !strpbrk(text, BLANKS ".*#<>=!'\"") && parse_actor_name(text, &name) == STATUS_OK && !name.id &&
               replay_look_up(replay, &name, &found) == STATUS_OK && found.count == 1;
  AUTO_FREE char *id = tb__format("#%" PRIu64, json_count(actor, "id")), *old = *line;
  *line = tb__format("%.*s%s%s", (int)(at - old), old, plain ? text : id, at + 4);
  return STATUS_OK;
}

enum status debugger_obey(struct debugger *debugger, const char *line) {
  AUTO_FREE char *copy = tb__format("%s", line + strspn(line, BLANKS));
  for (char *end = copy + strlen(copy); end > copy && strchr(BLANKS, end[-1]);)
    *--end = '\0';
  debugger->moved = false;
  if (!*copy || *copy == '#')
    return STATUS_OK;
  const struct verb *verb = verb_of(copy);
  if (verb && verb->completes & (OPERAND_ACTOR | OPERAND_FIELD))
    TRY(expand_self(debugger, &copy));
  char *rest = copy, *name = take_operand(&rest);
  if (!verb)
    return unknown_verb(name);
  if (*rest && !*verb->operands)
    return FAIL(STATUS_USAGE, "%s takes nothing after it", verb->name);
  if (!*rest && *verb->operands && *verb->operands != '[')
    return FAIL(STATUS_USAGE, "%s needs %s", verb->name, verb->operands);
  enum status status = verb->work(debugger, rest);
  terminal.progress(NULL, 0, 0);
  return status == STATUS_INTERRUPTED ? FAIL(status, "interrupted; still before turn %" PRIu64, debugger->turn)
                                      : status;
}
