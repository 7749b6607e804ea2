/* Reads a request: an array of texts with their lengths, as clients send it, or a line of words, as people type it. */
#ifndef COUNTERS_REQUEST_H
#define COUNTERS_REQUEST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WORDS_MAX 8
#define REQUEST_BYTES_MAX 8192

struct request {
  size_t count;
  struct word {
    const char *text;
    size_t size;
  } words[WORDS_MAX];
};

enum reading {
  READ_WHOLE, /* `*at` has moved past it */
  READ_PART,
  READ_NONSENSE,
};

enum reading read_request(const char **at, const char *end, struct request *request);

bool word_is(struct word word, const char *name); /* in any case */
bool word_as_number(struct word word, int64_t *number);

#endif
