/* A fork that replays past the start of the free runs, to learn what the program's files held there.
 * replay/files/stored.h says what becomes of that. */
#ifndef REPLAY_DELIVERY_LOOKAHEAD_H
#define REPLAY_DELIVERY_LOOKAHEAD_H

#include "replay/run/serial.h"

/* What the snapshot has stored. */
struct stored_files {
  uint64_t copied_by; /* no turn from this one on ran during the copying; 0 if the recording has none such */
  struct reader list;
  int fd;
};

struct lookahead {
  pid_t fork;
  int orders;
};

/* While the replay can still go on. The fork waits until it is told how far past `start`. */
struct lookahead tb__lookahead_fork(struct serial *serial, uint64_t start, const struct stored_files *stored);

/* Once the recorded order has been read. Completes the copy of the files. */
void tb__lookahead_finish(struct serial *serial, struct lookahead lookahead, const struct stored_files *stored);

#endif
