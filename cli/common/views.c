#include "cli/common/views.h"

#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "timetravel/syntax/units.h"

#define ACTORS_SHOWN 40
#define CHANGES_SHOWN 40

void show_position(const json_t *view) {
  uint64_t turn = json_count(view, "turn");
  if (json_is_null(json_object_get(view, "actor"))) {
    printf("at the end, after turn %s", grouped(turn - 1).text);
  } else {
    printf("before turn %s:  ", grouped(turn).text);
    show_turn(view);
  }
  end_line();
}

/* The actor whose turn it is gets an arrow, and is shown however many others there are. */
static void show_states(const json_t *view) {
  const json_t *actor = json_object_get(view, "actor");
  json_t *states = json_object_get(view, "state"), *state;
  AUTO_FREE char *numbered = tb__format("%s#%" PRIu64, json_text(actor, "name"), json_count(actor, "id"));
  const char *name, *current = json_object_get(states, numbered) ? numbered : json_text(actor, "name");
  size_t shown = 0;
  json_object_foreach(states, name, state) {
    bool is_current = strcmp(name, current) == 0;
    if (shown >= ACTORS_SHOWN && !is_current)
      continue;
    shown++;
    printf("%s ", is_current ? ">" : " ");
    print("%-12s  ", name);
    show_members(state);
    end_line();
  }
  if (shown < json_object_size(states))
    printf("  and %s more actors\n", grouped(json_object_size(states) - shown).text);
}

static void show_failed_checks(const json_t *view) {
  const json_t *failed = json_object_get(view, "failed_checks");
  for (size_t i = 0; i < smaller(json_array_size(failed), ACTORS_SHOWN); i++) {
    print("! %s fails its check: %s", json_text(json_array_get(failed, i), "name"),
          json_text(json_array_get(failed, i), "reason"));
    end_line();
  }
  if (json_array_size(failed) > ACTORS_SHOWN)
    printf("! and %s more\n", grouped(json_array_size(failed) - ACTORS_SHOWN).text);
}

/* Those of a pool, which all stand in one place, are shown as one. */
static void show_threads(const json_t *view) {
  const json_t *threads = json_object_get(view, "threads"), *last = NULL;
  for (size_t i = 0; i < json_array_size(threads); i++) {
    const json_t *thread = json_array_get(threads, i), *stack = json_object_get(thread, "stack");
    bool is_current = json_count(thread, "id") == json_count(json_object_get(view, "actor"), "id");
    bool repeats = !is_current && json_equal(stack, last);
    print("%s %s (#%" PRIu64 ")%s%s%s", is_current ? ">" : " ", json_text(thread, "name"), json_count(thread, "id"),
          *json_text(thread, "call") ? " in " : "", json_text(thread, "call"), repeats ? ", with the same stack" : "");
    end_line();
    for (size_t frame = 0; !repeats && frame < json_array_size(stack); frame++) {
      print("    #%zu %s", frame, json_string_value(json_array_get(stack, frame)));
      end_line();
    }
    last = stack;
  }
}

void show_actors(const json_t *view) {
  const json_t *troubles = json_object_get(view, "troubles");
  show_threads(view);
  show_states(view);
  show_failed_checks(view);
  for (size_t i = 0; i < smaller(json_array_size(troubles), ACTORS_SHOWN); i++) {
    const json_t *trouble = json_array_get(troubles, i);
    print("! %s's `%s` %s", json_text(trouble, "name"), json_text(trouble, "hook"), json_text(trouble, "reason"));
    end_line();
  }
}

void show_backtrace(const json_t *lines) {
  for (size_t i = 0; i < json_array_size(lines); i++) {
    print("  #%zu %s", i, json_string_value(json_array_get(lines, i)));
    end_line();
  }
}

void show_view(const json_t *view) {
  uint64_t snapshot = json_count(view, "restored_from");
  show_position(view);
  printf("(replayed %s turns from the %s%s)\n\n", grouped(json_count(view, "replayed_turns")).text,
         snapshot ? "snapshot before turn " : "start", snapshot ? grouped(snapshot).text : "");
  show_actors(view);
  if (json_array_size(json_object_get(view, "backtrace")))
    printf("\nthe turn crashes in:\n");
  show_backtrace(json_object_get(view, "backtrace"));
  if (json_object_get(view, "stack"))
    printf("\nthe turn gets no further than:\n");
  show_backtrace(json_object_get(view, "stack"));
}

void show_changes(const json_t *changes) {
  for (size_t i = 0; i < smaller(json_array_size(changes), CHANGES_SHOWN); i++) {
    const json_t *change = json_array_get(changes, i);
    if (json_object_get(change, "field")) {
      print("  %s: ", json_text(change, "field"));
      show_value(json_object_get(change, "before"));
      print(" -> ");
      show_value(json_object_get(change, "after"));
    } else if (json_object_get(change, "unknown")) {
      print("  what changed is not known: %s", json_text(change, "unknown"));
    } else {
      const char *event = json_object_get(change, "spawned") ? "spawned" : "stopped";
      print("  %s %s", event, json_text(change, event));
    }
    end_line();
  }
  if (json_array_size(changes) > CHANGES_SHOWN)
    printf("  and %s more changes\n", grouped(json_array_size(changes) - CHANGES_SHOWN).text);
}
