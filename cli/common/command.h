/* A subcommand: its arguments, its help, and what it does. */
#ifndef CLI_COMMON_COMMAND_H
#define CLI_COMMON_COMMAND_H

#include "core/base/status.h"

#define OPTIONS_MAX 20

struct option_spec {
  const char *name;
  const char *value; /* what its argument is called, or NULL if it takes none */
  const char *help;
  char letter;
};

struct arguments {
  const char *values[OPTIONS_MAX]; /* in the order of the command's options; NULL if not given, "" for a switch */
  char **operands;                 /* ends with NULL */
  bool inexact;                    /* --inexact, which many commands share */
};

struct command {
  const char *name, *summary;
  const char *operands; /* for the usage line */
  int operand_count;    /* -1: a program and its own arguments */
  int optional_count;   /* how many more it can take */
  const char *details, *example;
  struct option_spec options[OPTIONS_MAX];
  /* Fails with a message, or succeeds and may set an exit code of its own. */
  enum status (*run)(const struct arguments *arguments, int *exit_code);
};

extern const struct command record_command, info_command, replay_command, goto_command, log_command, why_command,
    find_command, debug_command, explore_command, diff_command, view_command, export_command, snapshot_command,
    pack_command, unpack_command, verify_command, doctor_command;

/* `argv[0]` is the command's name. Sets `*helped` if all that was wanted was its help, now printed. */
enum status parse_arguments(const struct command *command, int argc, char **argv, struct arguments *arguments,
                            bool *helped);

/* Reads an option's value, if it was given, as a duration above zero. */
enum status duration_option(const char *name, const char *value, int64_t *nanoseconds);

/* The same, for a size of at least `least`, a whole number of MiB. */
enum status size_option(const char *name, const char *value, uint64_t least, uint64_t *bytes);

/* The same, for a count from 1 to `most`. */
enum status count_option(const char *name, const char *value, uint64_t most, uint64_t *count);

/* Fails unless -o was given. */
enum status need_output(const struct command *command, const char *value);

#endif
