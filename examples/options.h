/* Command-line options, for the examples. */
#ifndef EXAMPLES_OPTIONS_H
#define EXAMPLES_OPTIONS_H

#include <errno.h>
#include <getopt.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* getopt's present argument, as a number in that range. Otherwise it exits with a message. */
static inline double number_option(const char *name, double least, double most, bool whole) {
  char *end;
  double number = strtod(optarg, &end);
  if (end != optarg && !*end && number >= least && number <= most && (!whole || number == (double)(int64_t)number))
    return number;
  fprintf(stderr, "%s: --%s takes a%s number from %.15g to %.15g, not '%s'\n", program_invocation_short_name, name,
          whole ? " whole" : "", least, most, optarg);
  exit(2);
}

static inline int64_t whole_option(const char *name, double least, double most) {
  return (int64_t)number_option(name, least, most, true);
}

/* Returns the exit code. */
static inline int usage(const char *text, bool asked_for) {
  fputs(text, asked_for ? stdout : stderr);
  return asked_for ? 0 : 2;
}

#endif
