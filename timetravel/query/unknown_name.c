#include "timetravel/query/unknown_name.h"

#include <ctype.h>
#include <string.h>

#define SUGGESTIONS 3
#define COMPARED_MAX 128

/* How many letters must be added, removed or changed. */
static size_t distance(const char *first, const char *second) {
  size_t row[COMPARED_MAX + 1], length = strnlen(second, COMPARED_MAX);
  for (size_t k = 0; k <= length; k++)
    row[k] = k;
  for (size_t i = 0; first[i] && i < COMPARED_MAX; i++) {
    size_t diagonal = row[0]++;
    for (size_t k = 0; k < length; k++) {
      size_t changed = diagonal + (tolower((unsigned char)first[i]) != tolower((unsigned char)second[k]));
      diagonal = row[k + 1];
      row[k + 1] = smaller(changed, smaller(row[k], diagonal) + 1);
    }
  }
  return row[length];
}

enum status unknown_name(const char *kind, const char *name, json_t *names) {
  struct {
    const char *name;
    size_t distance;
  } best[SUGGESTIONS + 1] = {0};
  for (void *at = json_object_iter(names); at; at = json_object_iter_next(names, at)) {
    size_t place = SUGGESTIONS, far = distance(name, json_object_iter_key(at));
    for (; place && (!best[place - 1].name || best[place - 1].distance > far); place--)
      best[place] = best[place - 1];
    best[place].name = json_object_iter_key(at);
    best[place].distance = far;
  }
  tb__set_failure("there is no %s '%s'", kind, name);
  for (size_t i = 0; i < SUGGESTIONS && best[i].name; i++)
    tb__set_failure("%s%s %s", tb__failure(), i ? "," : "; the nearest:", best[i].name);
  return STATUS_USAGE;
}
