/* Programs for the tests to record, in one binary: `subject NAME ARG...`. They use the public API alone. */
#ifndef TESTS_SUBJECT_H
#define TESTS_SUBJECT_H

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <turnback.h>
#include <unistd.h>

int random_main(void), race_main(void), crash_main(void), unrecorded_main(void), crowd_main(void), stream_main(void),
    service_main(void), oddities_main(void), world_main(void), mystery_main(void), epochs_main(void), tangle_main(void),
    runners_main(void), handles_main(void), vectors_main(void), shelf_main(void), fragile_main(void), purses_main(void),
    filing_main(void), errands_main(void), swarm_main(void);

#define MUST(holds) ((holds) ? (void)0 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #holds), abort()))

/* The arguments after the name, from 0. A missing one is "". */
const char *word(int index);
bool word_is(int index, const char *text);
uint64_t word_number(int index);

/* Whether the file "flag" existed before any constructor ran, which is too early to be recorded. */
extern bool flag_exists;

/* A recorded call, so a replay does not wait. */
void nap(uint64_t microseconds);

/* Whether "rec" has that many snapshots; if not, it naps. A recorded call. */
bool await_snapshots(uint64_t count);

/* Writes this process's id to a file, in a recorded call. */
void announce(const char *path);

/* Keeps the workers busy for good, with turns that make system calls and spawn. Writes the file "much" once
 * that has made several times more trace than the buffers hold. */
void spawn_busy_actors(int count);

#endif
