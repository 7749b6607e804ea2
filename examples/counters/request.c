#include "request.h"

#include <string.h>
#include <strings.h>

bool word_is(struct word word, const char *name) {
  return word.size == strlen(name) && strncasecmp(word.text, name, word.size) == 0;
}

bool word_as_number(struct word word, int64_t *number) {
  size_t first = word.size && *word.text == '-';
  *number = 0;
  for (size_t i = first; i < word.size; i++) {
    int digit = word.text[i] - '0';
    if (digit < 0 || digit > 9 || __builtin_mul_overflow(*number, 10, number) ||
        __builtin_add_overflow(*number, first ? -digit : digit, number))
      return false;
  }
  return word.size > first;
}

static bool read_line(const char **at, const char *end, struct word *line) {
  const char *last = memchr(*at, '\n', (size_t)(end - *at));
  if (!last)
    return false;
  *line = (struct word){*at, (size_t)(last - *at) - (last > *at && last[-1] == '\r')};
  *at = last + 1;
  return true;
}

/* Such as *2 or $4. */
static bool is_count(struct word line, char sign, int64_t most, int64_t *count) {
  return line.size && *line.text == sign && word_as_number((struct word){line.text + 1, line.size - 1}, count) &&
         *count >= 0 && *count <= most;
}

static enum reading read_array(const char **at, const char *end, struct word line, struct request *request) {
  int64_t count, size;
  if (!is_count(line, '*', WORDS_MAX, &count))
    return READ_NONSENSE;
  for (; count--; *at += size + 2) {
    if (!read_line(at, end, &line))
      return READ_PART;
    if (!is_count(line, '$', REQUEST_BYTES_MAX, &size))
      return READ_NONSENSE;
    if (end - *at < size + 2)
      return READ_PART;
    if (memcmp(*at + size, "\r\n", 2) != 0)
      return READ_NONSENSE;
    request->words[request->count++] = (struct word){*at, (size_t)size};
  }
  return READ_WHOLE;
}

static enum reading split_line(struct word line, struct request *request) {
  for (const char *at = line.text, *end = at + line.size, *space; at < end; at = space + 1) {
    space = memchr(at, ' ', (size_t)(end - at));
    space = space ? space : end;
    if (space > at && request->count == WORDS_MAX)
      return READ_NONSENSE;
    if (space > at)
      request->words[request->count++] = (struct word){at, (size_t)(space - at)};
  }
  return READ_WHOLE;
}

enum reading read_request(const char **at, const char *end, struct request *request) {
  const char *rest = *at;
  struct word line;
  request->count = 0;
  enum reading reading = !read_line(&rest, end, &line) ? READ_PART
                         : **at == '*'                 ? read_array(&rest, end, line, request)
                                                       : split_line(line, request);
  if ((reading == READ_PART ? end : rest) - *at > REQUEST_BYTES_MAX)
    return READ_NONSENSE;
  *at = reading == READ_WHOLE ? rest : *at;
  return reading;
}
