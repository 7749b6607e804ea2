/* The program's side of a snapshot: while the workers run, its main thread answers the recorder's requests. */
#ifndef SNAPSHOT_REQUESTS_H
#define SNAPSHOT_REQUESTS_H

/* Returns -1 when the run or the recording ends. In a restored clone, returns the socket to its controller. */
int tb__serve_snapshots(void);

#endif
