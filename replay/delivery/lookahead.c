#include "replay/delivery/lookahead.h"

#include "replay/check/digests.h"
#include "replay/delivery/recorded_order.h"
#include "replay/files/descriptors.h"
#include "replay/files/journal.h"
#include "replay/files/stored.h"
#include "replay/seal/fork.h"
#include "replay/seal/output.h"

#include <errno.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* For what they read. It goes further only to see all that was written during the copying. */
#define LEARNING_TURNS_MAX 50000

static __attribute__((noreturn)) void give_up(enum status status) {
  (void)status;
  _exit(0);
}

static _Noreturn void look_ahead(struct serial *serial, int orders, uint64_t start, uint64_t copied_by) {
  uint64_t goal = 0;
  TRUSTED(prctl, PR_SET_PDEATHSIG, SIGKILL);
  TRUSTED(read, orders, (long)&goal, sizeof goal);
  serial->halt = give_up;
  tb__show_output(NULL);
  tb__digests_enable(false);
  for (; goal && serial->turn < start; tb__serial_run(serial))
    tb__serial_prepare(serial);
  tb__journal_begin();
  for (goal = smaller(goal, serial->last_turn + 1);; tb__serial_run(serial)) {
    if (copied_by && serial->turn >= copied_by && !serial->suspended)
      tb__journal_copying_ended();
    bool waits_to_end_copying = serial->turn >= copied_by && copied_by && !tb__journal_has_all_writes();
    if (!goal || serial->turn > serial->last_turn || (serial->turn >= goal && !waits_to_end_copying))
      _exit(0);
    tb__serial_prepare(serial);
    if (serial->recorded.unfinished)
      _exit(0);
  }
}

struct lookahead tb__lookahead_fork(struct serial *serial, uint64_t start, const struct stored_files *stored) {
  int ends[2];
  if (!tb__files_are_kept || TRUSTED(pipe2, (long)ends, 0) != 0)
    return (struct lookahead){-1, -1};
  tb__journal_open();
  tb__flush_output();
  pid_t fork = tb__replay_fork(0);
  TRUSTED(close, ends[fork == 0]);
  if (fork == 0)
    look_ahead(serial, ends[0], start, stored->copied_by);
  return (struct lookahead){fork, ends[1]};
}

void tb__lookahead_finish(struct serial *serial, struct lookahead lookahead, const struct stored_files *stored) {
  uint64_t turns = smaller(tb__recorded_order.turns_with_files, LEARNING_TURNS_MAX), shown = serial->status_page->turn;
  uint64_t goal = larger(turns ? serial->turn + turns : 0, tb__files_any_changed(stored->list) ? stored->copied_by : 0);
  if (lookahead.fork > 0) {
    TRUSTED(write, lookahead.orders, (long)&goal, sizeof goal);
    while (TRUSTED(wait4, lookahead.fork, 0, __WCLONE) == -EINTR)
      continue;
    serial->status_page->turn = shown;
  }
  TRUSTED(close, lookahead.orders);
  if (tb__files_are_kept)
    tb__files_complete(stored->list, stored->fd);
  tb__journal_close();
}
