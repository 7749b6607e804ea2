/* One run of `turnback record`: what its guardian hands to each recorder, and what the two share.
 *
 * The *guardian* is the process that the user started. It is the program's parent, and does so little that there is
 * seldom a reason to kill it. The *recorder* is its child, and does the work. When either is killed, the other starts a
 * new one. */
#ifndef SNAPSHOT_RECORDER_RUN_H
#define SNAPSHOT_RECORDER_RUN_H

#include "snapshot/criu/criu.h"
#include "snapshot/image/used_files.h"
#include "snapshot/recorder/auditor.h"
#include "snapshot/recording/retention.h"
#include "snapshot/system/observer.h"

#include <signal.h>

struct record_request {
  const char *folder; /* must not exist, unless it is rotated */
  char *const *argv;
  unsigned workers;        /* 0: the program's choice */
  int64_t snapshot_period; /* in nanoseconds; 0: none */
  bool paces_snapshots;    /* takes more while the program is busy */
  int64_t keep;            /* in nanoseconds */
  uint64_t max_size;
  struct file_choice used_files;
  uint64_t rotate; /* how many earlier recordings to keep beside the folder; 0: there may be none in it */
  bool checksums, chaos;
  bool drops_passing;  /* the caller will remove a run that exits with 0, so that needs no finishing */
  const char *metrics; /* a file to keep up to date, or NULL */
  double audit_share;  /* of a core */
  void (*audit)(struct audit *audit);
  const struct observer *observer;
};

struct record_result {
  int wait_status;
  bool told_to_stop; /* by SIGINT, SIGTERM or the like */
  bool recorded;     /* if not, there was no room, the user has been told, and no folder is left */
};

/* In shared memory. The guardian writes to `news` after it has changed any of the first three. */
struct run_state {
  _Atomic int ending;       /* the program's wait status */
  _Atomic bool has_ended;   /* publishes that */
  _Atomic bool interrupted; /* the user will not wait for the recorder to finish */
  _Atomic bool finished;    /* the recorder has done all, and needs no successor */
  _Atomic bool starts_anew; /* the recorder has left, because the program was only a wrapper */
  struct statistics statistics;
};

#define GUEST_NEEDS_SNAPSHOTS \
  "a program that does not call tb_run replays only from snapshots, so it cannot be recorded without them"

struct run {
  const struct record_request *request;
  int folder; /* locked for as long as it is written: that is how a reader tells "running" from "cut" */
  int socket, buffers_fd;
  int listener; /* of the request socket, or -1 */
  int news;     /* an eventfd */
  /* A pipe that nothing writes to. It ends when the present recorder and its job are both gone. */
  int lifeline[2];
  sigset_t mask;       /* of blocked signals, as the program is to get it */
  const char *preload; /* the library for guests, unless the program is known to need none */
  bool is_script, is_guest;
  pid_t program;    /* the process that was started */
  pid_t parent;     /* the first guardian, which inherits the clones */
  unsigned format;  /* of the program's library */
  struct criu criu; /* without a path, snapshots are of the built-in kind */
  struct retention *retention;
  struct run_state *state;
};

#endif
