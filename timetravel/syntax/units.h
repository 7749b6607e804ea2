/* Counts, durations and sizes, as people type and read them. */
#ifndef TIMETRAVEL_SYNTAX_UNITS_H
#define TIMETRAVEL_SYNTAX_UNITS_H

#include "core/base/base.h"
#include "core/base/numerals.h"

/* 1200345, 1,200,345 or 1_200_345. */
bool parse_count(const char *text, uint64_t *count);

/* 500ms, 1.5s, 10min, 1h30m, or a bare number of seconds. Gives nanoseconds, up to a hundred years. */
bool parse_duration(const char *text, int64_t *nanoseconds);

/* 64M, 64MB, 64MiB, 1.5g, or a bare number of bytes. All are powers of 1024. Up to 1024T. */
bool parse_size(const char *text, uint64_t *bytes);

struct words turn_range(uint64_t first, uint64_t last); /* turns 1 to 1,200; or no turns */
struct words in_bytes(uint64_t bytes);                  /* 1.5 MiB */
struct words in_time(int64_t nanoseconds);              /* 4.5 s, 12 min, 3.2 h */
struct words utc_time(int64_t nanoseconds);             /* RFC 3339 */
struct words local_time(int64_t nanoseconds);           /* the same, in this time zone */

#endif
