#include "replay/run/scouting.h"

#include "replay/check/digests.h"
#include "replay/seal/fork.h"
#include "replay/seal/output.h"
#include "replay/state/foresight.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

/* A block's turns are short, unless one of them happens not to be. That is not worth waiting for. */
#define HASH_TIMEOUT (250 * MILLISECOND)
#define TURNS_A_PACKET 64

/* What a scout sends. One with no turns is its last, and says why. */
struct packet {
  size_t count;
  union {
    struct told_turn {
      uint64_t actor;
      struct entry message;
    } turns[TURNS_A_PACKET];
    struct {
      enum status status;
      uint64_t turn;
      char text[1024];
    } failure;
  };
};

static struct {
  pid_t fork;
  int socket;
  bool has_begun;
  struct packet packet;
  size_t taken;
  struct status_page page; /* the fork's */
} scout;

static void send_packet(void) {
  if (TRUSTED(write, scout.socket, (long)&scout.packet, sizeof scout.packet) < 0)
    TRUSTED(exit_group, 0);
  scout.packet.count = 0;
}

static __attribute__((noreturn)) void report(enum status status) {
  if (scout.packet.count)
    send_packet();
  scout.packet.failure.status = status;
  scout.packet.failure.turn = scout.page.turn;
  snprintf(scout.packet.failure.text, sizeof scout.packet.failure.text, "%s", status == STATUS_OK ? "" : tb__failure());
  send_packet();
  TRUSTED(exit_group, 0);
  abort();
}

/* True in the fork. */
static bool fork_scout(struct serial *serial) {
  int ends[2];
  long result = TRUSTED(socketpair, AF_UNIX, SOCK_SEQPACKET, 0, (long)ends);
  tb__flush_output();
  scout.packet.count = scout.taken = 0;
  if (has_failed(result) || (scout.fork = tb__replay_fork(0)) < 0)
    serial->halt(FAIL(STATUS_MACHINE, "cannot fork to look ahead; the machine may be short of memory or processes"));
  scout.socket = ends[scout.fork == 0];
  TRUSTED(close, ends[scout.fork != 0]);
  if (scout.fork)
    return false;
  TRUSTED(prctl, PR_SET_PDEATHSIG, SIGKILL);
  serial->status_page = &scout.page;
  serial->halt = report;
  serial->logs_next = false;
  tb__show_output(NULL);
  tb__digests_enable(false);
  return true;
}

void tb__scout_end(void) {
  TRUSTED(kill, scout.fork, SIGKILL);
  TRUSTED(close, scout.socket);
  while (TRUSTED(wait4, scout.fork, 0, __WCLONE) == -EINTR)
    continue;
}

/* False if there is no next turn that ended. */
static bool prepare_next(struct serial *serial) {
  if (serial->turn > serial->last_turn)
    return false;
  tb__serial_prepare(serial);
  return !serial->recorded.unfinished;
}

static enum status receive_packet(const struct serial *serial) {
  long size;
  while ((size = TRUSTED(read, scout.socket, (long)&scout.packet, sizeof scout.packet)) == -EINTR)
    continue;
  scout.taken = 0;
  if (size != sizeof scout.packet) {
    scout.packet.count = 0;
    return FAIL(STATUS_DIVERGED, "the replay diverged soon after turn %" PRIu64 ": it crashed", serial->turn);
  }
  if (scout.packet.count || scout.packet.failure.status == STATUS_OK)
    return STATUS_OK;
  return FAIL(scout.packet.failure.status, "%s", scout.packet.failure.text);
}

/* Whatever else goes wrong in the fork lies ahead, and is found when the replay gets there. */
void tb__scout_to_hash(struct serial *serial) {
  struct foresight *foresight = &serial->foresight;
  if (!foresight->worker || !foresight->is_in_block || foresight->block_turn >= serial->turn ||
      foresight->scouted_block == foresight->block_turn)
    return;
  foresight->scouted_block = foresight->block_turn;
  if (fork_scout(serial)) {
    while (foresight->worker && foresight->is_in_block && prepare_next(serial))
      tb__serial_run(serial);
    report(STATUS_OK);
  }
  struct pollfd answer = {scout.socket, POLLIN};
  struct timespec timeout = to_timespec(HASH_TIMEOUT);
  enum status status = TRUSTED(ppoll, (long)&answer, 1, (long)&timeout) == 1 ? receive_packet(serial) : STATUS_OK;
  tb__scout_end();
  if (status != STATUS_DIVERGED || scout.packet.failure.turn != foresight->block_turn)
    return;
  serial->status_page->turn = foresight->block_turn;
  serial->halt(status);
}

static enum status ask_scout(struct serial *serial) {
  if (!scout.has_begun)
    TRUSTED(write, scout.socket, (long)"", 1);
  scout.has_begun = true;
  if (scout.taken == scout.packet.count)
    TRY(receive_packet(serial));
  if (!scout.packet.count)
    return FAIL(STATUS_DIVERGED, "the replay diverged soon after turn %" PRIu64 ": it ended early", serial->turn);
  struct told_turn told = scout.packet.turns[scout.taken++];
  serial->foresight.message = told.message;
  serial->recorded.actor = told.actor;
  serial->recorded.message = &serial->foresight.message;
  return STATUS_OK;
}

static void tell_if_foreseen(const struct serial *serial) {
  if (serial->recorded.is_foreseen)
    scout.packet.turns[scout.packet.count++] = (struct told_turn){serial->recorded.actor, *serial->recorded.message};
  if (scout.packet.count == TURNS_A_PACKET)
    send_packet();
}

/* It waits to be asked, since most recordings have no such turns. */
void tb__scout_begin(struct serial *serial, uint64_t end) {
  scout.has_begun = false;
  if (!fork_scout(serial)) {
    if (serial->foresight.worker)
      tb__foresight_stop(serial);
    serial->foresee = ask_scout;
    return;
  }
  if (TRUSTED(read, scout.socket, (long)&(char){0}, 1) != 1)
    report(STATUS_OK);
  for (bool is_known = serial->envelope; serial->turn < end && serial->turn <= serial->last_turn; is_known = false) {
    bool has_ended = prepare_next(serial);
    if (!is_known)
      tell_if_foreseen(serial);
    (has_ended ? tb__serial_run : tb__serial_skip)(serial);
  }
  report(STATUS_OK);
}
