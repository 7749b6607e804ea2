#include "replay/engine/engine.h"

#include "core/actor/source.h"
#include "core/libc/libc.h"
#include "core/outside/leak_check.h"
#include "core/outside/traps.h"
#include "replay/calls/events.h"
#include "replay/calls/memory.h"
#include "replay/calls/watcher.h"
#include "replay/explore/explorer.h"
#include "replay/files/descriptors.h"
#include "replay/protocol/answers.h"
#include "replay/protocol/frames.h"
#include "replay/run/hang.h"
#include "replay/run/listing.h"
#include "replay/run/moves.h"
#include "replay/run/search.h"
#include "replay/run/suspects.h"
#include "replay/seal/fork.h"
#include "replay/seal/output.h"
#include "replay/seal/seal.h"
#include "replay/state/divergence.h"
#include "replay/state/thread_context.h"
#include "tracer/format/files.h"

#include <setjmp.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAIN_STACK_BYTES ((size_t)1 << 20)

static struct {
  struct serial serial;
  int outputs[2];
  jmp_buf in_main;
  bool is_open; /* from before main */
} engine;

static __attribute__((noreturn)) void halt(enum status status) {
  tb__watch.on = false;
  tb__suspects_send();
  tb__flush_output();
  engine.serial.status_page->attempt = status == STATUS_OK ? ATTEMPT_ABANDONED : ATTEMPT_DIVERGED;
  if (status != STATUS_OK) {
    struct writer *out = tb__answer_begin(CONTROL_FAILED);
    tb__write_number(out, status);
    tb__write_text(out, tb__failure());
    if (engine.serial.wants_frames)
      tb__write_frames(out);
    tb__answer_send();
  } else if (engine.serial.tells_last_stack) {
    tb__hang_send_stack();
  }
  _exit(0);
}

static void report(const char *what) {
  const struct replay_thread *thread = this_thread();
  engine.serial.wants_frames = true;
  if (thread->worker)
    tb__diverge_thread(thread, "the turn %s", what);
  halt(FAIL(STATUS_DIVERGED, "the replay diverged %s the run: main %s", engine.serial.threads ? "after" : "before",
            what));
}

/* A fork's takes the place of its parent's, so that the two have the same addresses. */
static void map_status_page(void) {
  struct status_page *place = engine.serial.status_page, earlier = place ? *place : (struct status_page){0};
  engine.serial.status_page = mmap(place, sizeof *place, PROT_READ | PROT_WRITE, MAP_SHARED | (place ? MAP_FIXED : 0),
                                   tb__command_fd(FD_STATUS_PAGE), 0);
  if (engine.serial.status_page == MAP_FAILED)
    tb__fatal("cannot map the controller's status page: %m");
  *engine.serial.status_page = earlier;
}

static void close_fds(int first) {
  for (int i = first; i < CONTROL_FDS; i++)
    close(tb__command_fd(i));
}

static void open_recording(struct reader *fields) {
  struct serial *serial = &engine.serial;
  uint64_t first_turn = tb__read_number(fields);
  serial->last_turn = tb__read_number(fields);
  uint64_t flags = tb__read_number(fields);
  serial->branch_turn = tb__read_number(fields) - 1;
  tb__stored_files_read(fields);
  if (flags & OPEN_KEEP_FILES)
    tb__files_begin(tb__read_text(fields));
  serial->poisoned = flags & OPEN_POISONED;
  serial->other_program = serial->addresses_moved = flags & OPEN_OTHER_PROGRAM;
  serial->halt = halt;
  tb__main_thread.serial = serial;
  map_status_page();
  close(tb__command_fd(FD_STATUS_PAGE));
  engine.outputs[0] = tb__move_aside(tb__command_fd(FD_STDOUT));
  engine.outputs[1] = tb__move_aside(tb__command_fd(FD_STDERR));
  tb__seal_report_to(report);
  serial_must(serial, tb__merge_open(&serial->merge, tb__move_aside(tb__command_fd(FD_RECORDING)), first_turn));
  if (serial->poisoned) {
    char *here = stack_pointer_here();
    tb__filled_stack = (struct stack_range){here - MAIN_STACK_BYTES, here + MAIN_STACK_BYTES};
  }
  if (flags & OPEN_MAINS_OUTPUT)
    tb__main_thread_show_output(serial, engine.outputs);
}

/* In a fork of the engine: has tb__replay_serve return. Not under a sanitizer. */
static void return_to_main(void) {
  tb__replay_threads_rest();
  _longjmp(engine.in_main, 1);
}

static void connect_and_open(int socket) {
  struct reader fields;
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  tb__watcher = &tb__replay_watcher;
  tb__leak_check_turn_off();
  tb__hang_listen();
  tb__seal_process();
  tb__answers_connect(tb__move_aside(socket));
  if (tb__command_take(&fields) != CONTROL_OPEN)
    _exit(0);
  open_recording(&fields);
}

void tb__replay_watch_main(int socket) {
  connect_and_open(socket);
  engine.is_open = true;
  tb__main_thread_open(&engine.serial, false);
  tb__libc_watch_main();
  tb__traps_begin(&tb__watch.on);
}

unsigned tb__replay_workers(void) {
  return larger(engine.serial.merge.summary.last.workers, 1);
}

/* Returns true in the fork. The program's own fork handlers did not run here when it was recorded, so they do not now.
 * A fork that has ended stays a zombie until the next, so that the controller can read how it ended. */
static bool fork_engine(void) {
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
  while (waitpid(-1, NULL, WNOHANG) > 0)
    continue;
  tb__show_output(NULL);
  if (tb__replay_fork(SIGCHLD) != 0) {
    close_fds(FD_SOCKET);
    return false;
  }
  map_status_page();
  close_fds(FD_STATUS_PAGE);
  tb__answers_connect(tb__move_aside(tb__command_fd(FD_SOCKET)));
  return true;
}

/* Returns whether to answer with CONTROL_DONE. */
static bool obey(enum control_kind command, struct reader *fields) {
  struct serial *serial = &engine.serial;
  switch (command) {
  case CONTROL_SUSPECTS:
    tb__suspects_find(serial, fields);
    return true;
  case CONTROL_RUN:
    tb__move(serial, fields, engine.outputs);
    return false;
  case CONTROL_STATE:
    tb__send_states(serial, fields);
    return true;
  case CONTROL_LOOKUP:
    tb__send_lookup(serial, fields);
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
    tb__explore_from(serial, fields, engine.outputs, return_to_main);
    return false;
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

static void answer_done(void) {
  tb__answer_begin(CONTROL_DONE);
  tb__answer_send();
}

static void serve(void) {
  answer_done(); /* for CONTROL_OPEN */
  for (enum control_kind command = CONTROL_OPEN; command != CONTROL_FINISH; tb__replay_threads_rest()) {
    struct reader fields;
    command = tb__command_take(&fields);
    if (obey(command, &fields))
      answer_done();
  }
}

void tb__replay_serve(int socket) {
  struct serial *serial = &engine.serial;
  tb__sources_abandon();
  if (engine.is_open)
    tb__main_thread_end();
  else
    connect_and_open(socket);
  if (serial->guest) {
    static const bool never;
    tb__traps_begin(&never); /* the seal's are wanted; a thread has its own calls trapped when it runs */
    serial->guest->opened();
  } else {
    tb__replay_trap_all();
  }
  tb__serial_open(serial, engine.is_open);
  if (!engine.is_open)
    serial->status_page->checked = serial->turn; /* a snapshot is real memory */
  if (_setjmp(engine.in_main)) {
    tb__main_thread_clear();
    tb__watcher = &tb__replay_watcher;
    tb__thread_context_close(serial);
    return;
  }
  serve();
  tb__thread_context_close(serial);
  if (!serial->guest)
    tb__main_thread_open(serial, true);
}

void tb__replay_serve_guest(int socket, const struct guest_hooks *hooks) {
  engine.serial.guest = hooks;
  tb__replay_serve(socket);
}
