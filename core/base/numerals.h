/* Counts as people read them. */
#ifndef CORE_BASE_NUMERALS_H
#define CORE_BASE_NUMERALS_H

#include <inttypes.h>
#include <stdio.h>

/* Returned by value, so that `grouped(n).text` can be an argument. */
struct words {
  char text[80];
};

/* 1,200,345 */
static inline struct words grouped(uint64_t count) {
  struct words words = {0};
  char digits[24], *end = words.text;
  int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
  for (int i = 0; i < length; i++) {
    if (i && (length - i) % 3 == 0)
      *end++ = ',';
    *end++ = digits[i];
  }
  return words;
}

#endif
