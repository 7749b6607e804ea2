/* The watcher of a free run. A system call on a file goes to the copy of the files. Any other gets the recorded answer,
 * for as long as its actor asks the same. */
#ifndef REPLAY_WORLD_CALLS_H
#define REPLAY_WORLD_CALLS_H

void tb__explore_calls_begin(void);

#endif
