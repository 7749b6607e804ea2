#include "replay/engine.h"

#include "core/source.h"
#include "replay/answers.h"
#include "replay/divergence.h"
#include "replay/frames.h"
#include "replay/free/explorer.h"
#include "replay/listing.h"
#include "replay/moves.h"
#include "replay/seal.h"
#include "replay/search.h"
#include "tracer/files.h"

#include <setjmp.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static struct {
  struct serial serial;
  int outputs[2];
  jmp_buf in_main;
  bool trapped; /* the seal has stopped a turn, so the stack is worth sending */
} engine;

static __attribute__((noreturn)) void halt(enum status status) {
  tb__worker->actor = NULL; /* the turn is over, and what follows is not its I/O */
  tb__flush_output();
  engine.serial.gauge->attempt = status == STATUS_OK ? ATTEMPT_ABANDONED : ATTEMPT_DIVERGED;
  if (status != STATUS_OK) {
    struct writer *out = tb__answer_begin(CONTROL_FAILED);
    tb__write_number(out, status);
    tb__write_text(out, tb__failure());
    if (engine.trapped)
      tb__write_frames(out, true);
    tb__answer_send();
  }
  _exit(0);
}

static void report_unrecorded_call(const char *call) {
  engine.trapped = true;
  tb__diverge(&engine.serial, "the turn makes the system call %s, which is not recorded; wrap it with tb_call", call);
}

/* A fork's takes the place of its parent's, so that the two have the same addresses. */
static void map_gauge(void) {
  struct gauge *place = engine.serial.gauge, earlier = place ? *place : (struct gauge){0};
  engine.serial.gauge = mmap(place, sizeof *place, PROT_READ | PROT_WRITE, MAP_SHARED | (place ? MAP_FIXED : 0),
                             tb__command_fd(FD_GAUGE), 0);
  if (engine.serial.gauge == MAP_FAILED)
    tb__fatal("cannot map the controller's gauge: %m");
  *engine.serial.gauge = earlier;
}

static void close_fds(int first) {
  for (int i = first; i < CONTROL_FDS; i++)
    close(tb__command_fd(i));
}

static void open_recording(struct reader *fields) {
  uint64_t first_turn = tb__read_number(fields);
  engine.serial.last_turn = tb__read_number(fields);
  engine.serial.halt = halt;
  map_gauge();
  close(tb__command_fd(FD_GAUGE));
  engine.outputs[0] = tb__move_aside(tb__command_fd(FD_STDOUT));
  engine.outputs[1] = tb__move_aside(tb__command_fd(FD_STDERR));
  tb__serial_open(&engine.serial, tb__move_aside(tb__command_fd(FD_RECORDING)), first_turn);
  tb__seal_turns(report_unrecorded_call);
}

/* Returns true in the fork. The program's own fork handlers did not run here when it was recorded, so they do not now.
 * A fork that has ended stays a zombie until the next, so that the controller can read how it ended. */
static bool fork_engine(void) {
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
  while (waitpid(-1, NULL, WNOHANG) > 0)
    continue;
  tb__show_output(NULL);
  if (_Fork() != 0) {
    close_fds(FD_SOCKET);
    return false;
  }
  map_gauge();
  close_fds(FD_GAUGE);
  tb__answers_connect(tb__move_aside(tb__command_fd(FD_SOCKET)));
  return true;
}

/* Returns whether to answer with CONTROL_DONE. */
static bool obey(enum control_kind command, struct reader *fields) {
  struct serial *serial = &engine.serial;
  switch (command) {
  case CONTROL_OPEN:
    open_recording(fields);
    return true;
  case CONTROL_RUN:
    tb__move(serial, fields, engine.outputs);
    return false;
  case CONTROL_STATE:
    tb__send_states(serial, fields);
    return true;
  case CONTROL_LOOKUP:
    tb__send_lookup(fields);
    return false;
  case CONTROL_FINISH:
    tb__serial_finish(serial, tb__read_number(fields));
    return true;
  case CONTROL_FORK:
    return !fork_engine();
  case CONTROL_LIST:
    tb__send_list(serial, fields);
    return true;
  case CONTROL_SEARCH:
    tb__search(serial, fields);
    return false;
  case CONTROL_FREE:
    tb__set_free(serial, fields, engine.outputs);
    return true;
  case CONTROL_TRY:
    tb__try(fields);
    return false;
  case CONTROL_TRY_ONE:
    tb__try_one(fields);
    return false;
  default:
    halt(FAIL(STATUS_USAGE, "the program was recorded with a Turnback that cannot do this (command %u)", command));
  }
}

static void *serve(void *socket) {
  tb__answers_connect(*(const int *)socket);
  for (enum control_kind command = CONTROL_HELLO; command != CONTROL_FINISH;) {
    struct reader fields;
    command = tb__command_take(&fields);
    if (!obey(command, &fields))
      continue;
    tb__answer_begin(CONTROL_DONE);
    tb__answer_send();
  }
  tb__worker = NULL;
  return NULL;
}

void tb__replay_serve(int socket) {
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  tb__sources_abandon();
  tb__seal_process();
  socket = tb__move_aside(socket);
  if (!_setjmp(engine.in_main))
    pthread_join(tb__start_turn_thread(serve, &socket), NULL);
}

/* A fork has only this thread, but the main one's stack is still there. */
void tb__replay_return(void) {
  _longjmp(engine.in_main, 1);
}
