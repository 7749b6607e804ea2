/* One replay process, as the controller sees it: commands go in, and a replay that dies or hangs becomes an error. */
#ifndef TIMETRAVEL_PROCESS_REPLAY_H
#define TIMETRAVEL_PROCESS_REPLAY_H

#include "replay/protocol/control.h"
#include "snapshot/recording/recording.h"
#include "snapshot/system/observer.h"
#include "snapshot/system/supervisor.h"

struct replay;

/* What all replays of one controller have in common. */
struct setting {
  const struct recording *recording;
  const struct observer *observer;
  const char *program;        /* another build to run from exec, or NULL */
  int64_t timeout;            /* for one turn, in nanoseconds */
  json_t *backtrace;          /* of the latest failure, if the replay sent one: its lines */
  bool may_be_inexact;        /* go on after a digest has differed */
  bool in_background;         /* it is an audit, at the lowest priority */
  bool avoids_start_snapshot; /* it does not restore here */
  bool told_of_processor;
  bool keeps_files; /* each replay keeps a copy of the program's files, for free runs */
  int64_t
      deadline; /* a wait is interrupted then: by the monotonic clock, or in the background by processor time; or 0 */
  struct difference_filter *filter;
  enum status (*on_difference)(struct replay *replay, struct reader *fields); /* takes a CONTROL_DIFFERENCE */
};

/* A root was started or restored. It and its forks are a family: they share addresses, and end when the root does. */
struct replay {
  struct setting *setting;      /* NULL: it is closed */
  struct supervised supervised; /* of a root */
  pid_t family;                 /* that root's supervisor */
  pid_t pid, parent;            /* of a fork */
  int handle;                   /* a pidfd of the process, or -1 */
  struct channel channel;
  struct status_page *status_page;
  bool unusable;     /* a command has failed or was interrupted */
  bool is_finishing; /* tb_run has returned */
  bool gone;
  int wait_status; /* once it is gone */

  uint64_t restored_from;             /* 0: from exec; 1: from the snapshot that stands in for that */
  uint64_t last_turn;                 /* of its span */
  uint64_t turn;                      /* the position */
  uint64_t start, goal;               /* of the travel in progress, to show */
  uint64_t differs_since, differs_at; /* once a digest has differed: the first and last turn that may be to blame */
  json_t *position;                   /* that turn, as read_turn gives it; set by replay_run */
  uint64_t fatal_turn; /* the latest unfinished turn that, when tried, ended the program as in the recording; or 0 */
  struct {
    uint64_t turn; /* 0: none */
    enum attempt result;
    int wait_status;
  } attempt; /* the latest unfinished turn that was tried */
};
#define AUTO_REPLAY __attribute__((cleanup(replay_close))) struct replay

static inline uint64_t replay_base(const struct replay *replay) {
  return larger(replay->restored_from, 1);
}

/* The replay is closed, or zeros. Close it even if these fail. */
enum status replay_from_start(struct replay *replay, struct setting *setting, bool show_output);
enum status replay_from_snapshot(struct replay *replay, struct setting *setting, uint64_t turn);
/* A new root, which starts as that of `other` did. `flags` are of enum open_flag. */
enum status replay_beside(struct replay *replay, struct setting *setting, const struct replay *other, unsigned flags);
enum status replay_fork(struct replay *parent, struct replay *fork);
void replay_close(struct replay *replay);

/* Starts a command, and returns where to write its fields. */
struct writer *replay_begin(struct replay *replay, enum control_kind kind);

struct record {
  enum control_kind kind;
  struct reader fields; /* until the next record is taken */
};

/* Sends the command, and takes the first record that comes back; then the next. After a failure, the replay is of no
 * more use. */
enum status replay_ask(struct replay *replay, struct record *record);
enum status replay_ask_with_file(struct replay *replay, int fd, struct record *record); /* which may be -1 */
enum status replay_take(struct replay *replay, struct record *record);

/* At the end of a run that ended by itself: lets a root's tb_run return, and waits until the program is gone. */
enum status replay_finish(struct replay *replay);

/* Fails with a divergence report for the turn that the replay last prepared. */
enum status replay_diverged(const struct replay *replay, const char *what);

/* Fails if the user wants the present work given up. */
enum status unless_interrupted(const struct observer *observer);

#endif
