/* The program's side of snapshots and digests: while the workers run, its main thread answers the recorder. */
#ifndef SNAPSHOT_PROGRAM_REQUESTS_H
#define SNAPSHOT_PROGRAM_REQUESTS_H

#include <stdbool.h>

/* Whether the workers are to start parked, for a snapshot before the first turn. */
bool tb__snapshots_start(void);

/* Returns -1 when the run or the recording ends. In a restored clone, returns the socket to its controller. */
int tb__serve_snapshots(bool parked);

/* For a guest, which has no thread to spare; they return as that does. The first takes the snapshot before the first
 * turn, and the second answers any request that has come. */
int tb__snapshot_before_turns(void);
int tb__answer_between_turns(bool is_busy);

/* Once the workers have ended. */
void tb__digest_end(void);

#endif
