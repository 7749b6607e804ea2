/* Recordings of the Raft example. */
#ifndef TESTS_RAFT_H
#define TESTS_RAFT_H

#include "tests/support/support.h"

/* Under the bug's name. On a busy machine a live run may meet the bug by itself, so this takes the first that does not.
 */
static inline void record_passing_raft(const char *bug) {
  for (int tries = 0; tries < 10; tries++) {
    EXPECT(0, RUN("rm", "-rf", bug, "logs"));
    if (TURNBACK("record", "-o", bug, "--workers", "1", "--no-snapshots", RAFT, "--dir", "logs", "--bug", bug).code ==
        0)
      return;
  }
  fail_msg("no run passed");
}

#endif
