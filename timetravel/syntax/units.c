#include "timetravel/syntax/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define SIZE_MAX_BYTES ((uint64_t)1 << 50)
#define DIGITS "0123456789"
#define DURATION_MAX (100.0 * 365 * 24 * 3600 * SECOND)

/* A comma must have three digits after it, so that "1,5" is not taken for 15. */
static bool is_separator(const char *at) {
  size_t digits = *at ? strspn(at + 1, DIGITS) : 0;
  return (*at == ',' && digits == 3) || (*at == '_' && digits > 0);
}

bool parse_count(const char *text, uint64_t *count) {
  *count = 0;
  do {
    if (!isdigit((unsigned char)*text) || __builtin_mul_overflow(*count, 10, count) ||
        __builtin_add_overflow(*count, *text - '0', count))
      return false;
    text += is_separator(text + 1) ? 2 : 1;
  } while (*text);
  return true;
}

static bool take_decimal(const char **text, double *value) {
  const char *start = *text;
  *value = 0;
  for (; isdigit((unsigned char)**text); ++*text)
    *value = *value * 10 + (**text - '0');
  if (**text == '.' && isdigit((unsigned char)(*text)[1]))
    for (double place = 1; isdigit((unsigned char)*++*text);)
      *value += (place /= 10) * (**text - '0');
  return *text != start;
}

static int64_t take_unit(const char **text) {
  static const struct {
    int64_t nanoseconds;
    const char *names[5];
  } units[] = {
      {1000, {"us", "usec"}},
      {MILLISECOND, {"ms", "msec"}},
      {SECOND, {"s", "sec", "secs", "second", "seconds"}},
      {60 * SECOND, {"m", "min", "mins", "minute", "minutes"}},
      {3600 * SECOND, {"h", "hr", "hrs", "hour", "hours"}},
      {86400 * SECOND, {"d", "day", "days"}},
  };
  const char *name = *text += strspn(*text, " ");
  size_t length = strcspn(name, DIGITS ". ");
  *text += length + strspn(name + length, " ");
  for (size_t i = 0; i < COUNT(units); i++)
    for (size_t k = 0; k < COUNT(units[i].names) && units[i].names[k]; k++)
      if (strlen(units[i].names[k]) == length && strncasecmp(name, units[i].names[k], length) == 0)
        return units[i].nanoseconds;
  return 0;
}

bool parse_duration(const char *text, int64_t *nanoseconds) {
  double total = 0, value;
  for (bool first = true; first || *text; first = false) {
    if (!take_decimal(&text, &value))
      return false;
    int64_t unit = first && !*text ? SECOND : take_unit(&text);
    if (!unit || (total += value * (double)unit) > DURATION_MAX)
      return false;
  }
  *nanoseconds = (int64_t)__builtin_round(total);
  return true;
}

bool parse_size(const char *text, uint64_t *bytes) {
  static const char letters[] = "kmgt";
  double value;
  if (parse_count(text, bytes))
    return *bytes <= SIZE_MAX_BYTES;
  if (!take_decimal(&text, &value))
    return false;
  text += strspn(text, " ");
  const char *letter = *text ? strchr(letters, tolower((unsigned char)*text)) : NULL, *rest = text + (letter != NULL);
  for (const char *power = letters; letter && power <= letter; power++)
    value *= 1024;
  bool known =
      strcasecmp(rest, "b") == 0 || (letter && (!*rest || strcasecmp(rest, "ib") == 0 || strcasecmp(rest, "i") == 0));
  if (!known || value > (double)SIZE_MAX_BYTES)
    return false;
  *bytes = (uint64_t)value;
  return true;
}

struct words turn_range(uint64_t first, uint64_t last) {
  struct words words = {"no turns"};
  if (last >= first)
    snprintf(words.text, sizeof words.text, "turns %.26s to %.26s", grouped(first).text, grouped(last).text);
  return words;
}

struct words in_bytes(uint64_t bytes) {
  static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
  struct words words;
  double value = (double)bytes;
  size_t unit = 0;
  for (; value >= 1024 && unit + 1 < COUNT(units); unit++)
    value /= 1024;
  snprintf(words.text, sizeof words.text, "%.*f %s", unit ? 1 : 0, value, units[unit]);
  return words;
}

static struct words rfc3339(int64_t nanoseconds, struct tm *(*split)(const time_t *, struct tm *)) {
  struct words words = {0};
  struct tm parts = {0};
  split(&(time_t){nanoseconds / SECOND}, &parts);
  size_t at = strftime(words.text, 32, "%Y-%m-%dT%H:%M:%S", &parts);
  at += (size_t)snprintf(words.text + at, 6, ".%03d", (int)(nanoseconds % SECOND / MILLISECOND));
  unsigned minutes = (unsigned)(parts.tm_gmtoff < 0 ? -parts.tm_gmtoff : parts.tm_gmtoff) / 60;
  if (minutes)
    snprintf(words.text + at, 8, "%c%02u:%02u", parts.tm_gmtoff < 0 ? '-' : '+', minutes / 60 % 100, minutes % 60);
  else
    words.text[at] = 'Z';
  return words;
}

struct words in_time(int64_t nanoseconds) {
  static const struct {
    int64_t length;
    const char *name;
  } units[] = {{SECOND, "s"}, {60 * SECOND, "min"}, {3600 * SECOND, "h"}, {86400 * SECOND, "days"}};
  size_t unit = 0;
  while (unit + 1 < COUNT(units) && nanoseconds >= 2 * units[unit + 1].length)
    unit++;
  double amount = (double)nanoseconds / (double)units[unit].length;
  struct words words;
  snprintf(words.text, sizeof words.text, "%.*f %s", amount < 10, amount, units[unit].name);
  return words;
}

struct words utc_time(int64_t nanoseconds) {
  return rfc3339(nanoseconds, gmtime_r);
}

struct words local_time(int64_t nanoseconds) {
  return rfc3339(nanoseconds, localtime_r);
}
