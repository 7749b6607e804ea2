#include "timetravel/gdb/tracee.h"

#include "snapshot/system/process.h"
#include "timetravel/gdb/stopping.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOOK_PERIOD (50 * MILLISECOND)
#define STOPS_A_LOOK 256
#define SYSCALL_STOP (SIGTRAP | 0x80)

size_t tracee_read(const struct tracee *tracee, uint64_t address, void *bytes, size_t size) {
  ssize_t got = tracee->replay.setting ? pread(tracee->memory, bytes, size, (off_t)address) : 0;
  return got < 0 ? 0 : (size_t)got;
}

bool tracee_write(const struct tracee *tracee, uint64_t address, const void *bytes, size_t size) {
  return tracee->replay.setting && pwrite(tracee->memory, bytes, size, (off_t)address) == (ssize_t)size;
}

uint64_t tracee_word(const struct tracee *tracee, uint64_t address) {
  uint64_t word = 0;
  return tracee_read(tracee, address, &word, sizeof word) == sizeof word ? word : 0;
}

uint64_t tracee_turn(const struct tracee *tracee) {
  const struct status_page *status_page = tracee->replay.status_page;
  return status_page->running == status_page->turn ? status_page->turn : 0;
}

/* It finds the socket closed after the move, and so ends. */
enum status tracee_start(struct tracee *tracee, struct replay *parent, const struct move *move) {
  *tracee = (struct tracee){.memory = -1, .enter = move->enter, .ended = true};
  TRY(replay_fork(parent, &tracee->replay));
  pid_t pid = tracee->replay.pid;
  AUTO_FREE char *path = tb__format("/proc/%d/mem", pid);
  if (ptrace(PTRACE_SEIZE, pid, NULL, (long)(PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD)) != 0)
    return FAIL(STATUS_MACHINE, "cannot trace the replay: %m. To fix that, set kernel.yama.ptrace_scope to 0 or 1");
  tracee->ended = !WIFSTOPPED(stop_between_signals(pid));
  if ((tracee->memory = open(path, O_RDWR | O_CLOEXEC)) < 0)
    return FAIL(STATUS_MACHINE, "cannot open %s: %m", path);
  replay_begin_run(&tracee->replay, move);
  shutdown(tracee->replay.channel.socket, SHUT_WR);
  return STATUS_OK;
}

void tracee_close(struct tracee *tracee) {
  if (!tracee->replay.setting)
    return;
  pid_t pid = tracee->replay.pid;
  replay_close(&tracee->replay);
  for (int wait_status; !tracee->ended;)
    tracee->ended = TEMP_FAILURE_RETRY(waitpid(pid, &wait_status, __WALL)) < 0 || !WIFSTOPPED(wait_status);
  tb__close_at(&tracee->memory);
  free(tracee->traps);
  *tracee = (struct tracee){0};
}

/* The first, which knows what it covers. */
static const struct armed_trap *code_trap_at(const struct tracee *tracee, uint64_t address) {
  for (size_t i = 0; i < tracee->trap_count; i++)
    if (tracee->traps[i].trap.kind == TRAP_CODE && tracee->traps[i].trap.address == address)
      return &tracee->traps[i];
  return NULL;
}

static void cover(const struct tracee *tracee, const struct armed_trap *armed, bool covered) {
  if (armed && armed == code_trap_at(tracee, armed->trap.address))
    tracee_write(tracee, armed->trap.address, covered ? &(uint8_t){BREAK_INSTRUCTION} : &armed->covered, 1);
}

/* The slots of the watches whose bytes have changed since the last call. */
static unsigned changed_slots(struct tracee *tracee) {
  unsigned slots = 0;
  for (struct armed_trap *armed = tracee->traps; armed < tracee->traps + tracee->trap_count; armed++) {
    uint8_t now[sizeof armed->seen] = {0};
    if (armed->slots)
      tracee_read(tracee, armed->trap.address, now, armed->trap.size);
    slots |= memcmp(now, armed->seen, sizeof now) != 0 ? armed->slots : 0;
    memcpy(armed->seen, now, sizeof now);
  }
  return slots;
}

enum status tracee_arm(struct tracee *tracee, const struct trap *traps, size_t count, const struct trap *extra) {
  struct watch_slots slots = {0};
  bool had_slots = false, fits = true;
  for (size_t i = 0; i < tracee->trap_count; i++) {
    cover(tracee, &tracee->traps[i], false);
    had_slots |= tracee->traps[i].slots;
  }
  tracee->trap_count = 0;
  page_watch_disarm(&tracee->page_watch, tracee->replay.pid);
  for (size_t i = 0; i < count + (extra != NULL); i++) {
    struct armed_trap *armed = APPEND(tracee->traps, tracee->trap_count);
    *armed = (struct armed_trap){i < count ? traps[i] : *extra};
    if (armed->trap.kind >= TRAP_WRITE)
      fits &= (armed->slots = watch_slots_add(&slots, armed->trap.address, armed->trap.size,
                                              armed->trap.kind == TRAP_ACCESS)) != 0;
    else if (armed->trap.kind == TRAP_CODE && tracee_read(tracee, armed->trap.address, &armed->covered, 1))
      cover(tracee, armed, true);
  }
  if (!fits)
    return FAIL(STATUS_USAGE, "the way here needs one of the %d hardware watchpoints; disable one", WATCH_SLOTS);
  if ((!slots.count && !had_slots) || tracee->ended)
    return STATUS_OK;
  if (!page_watch_is_needed())
    return watch_slots_set(tracee->replay.pid, &slots) ? STATUS_OK
                                                       : FAIL(STATUS_MACHINE, "cannot set a hardware watchpoint: %m");
  page_watch_place(&tracee->page_watch, &slots);
  changed_slots(tracee);
  return STATUS_OK;
}

static enum status await_stop(const struct tracee *tracee, int *wait_status) {
  static unsigned stops;
  const struct observer *observer = tracee->replay.setting->observer;
  struct timespec period = to_timespec(LOOK_PERIOD);
  sigset_t news;
  sigemptyset(&news);
  sigaddset(&news, SIGCHLD);
  enum status status = ++stops % STOPS_A_LOOK ? STATUS_OK : unless_interrupted(observer);
  while (status == STATUS_OK) {
    if (waitpid(tracee->replay.pid, wait_status, __WALL | WNOHANG) != 0)
      return STATUS_OK;
    if (sigtimedwait(&news, NULL, &period) < 0)
      status = unless_interrupted(observer);
  }
  *wait_status = stop_now(tracee->replay.pid);
  return status;
}

/* The move was over, or the turn that it entered could not go on. Anything else is a divergence. */
static enum status take_ending(struct tracee *tracee, int wait_status) {
  struct record record;
  bool in_unfinished_turn = tracee->enter && tracee->replay.status_page->turn == tracee->enter;
  tracee->ended = true;
  tracee->page_watch = (struct page_watch){0};
  enum status status = replay_take(&tracee->replay, &record);
  if (!tracee->replay.gone || in_unfinished_turn)
    return tracee->replay.gone ? STATUS_OK : status;
  AUTO_FREE char *what = tb__format("expected the program to go on, but it %s", describe_wait_status(wait_status));
  return replay_diverged(&tracee->replay, what);
}

static bool is_crash(const struct tracee *tracee, int signal) {
  bool fatal = signal == SIGSEGV || signal == SIGBUS || signal == SIGFPE || signal == SIGILL || signal == SIGABRT ||
               signal == SIGTRAP;
  uint64_t turn = tracee_turn(tracee);
  return fatal && turn && (turn == tracee->enter || turn == tracee->crash_turn);
}

static bool has_trap(const struct tracee *tracee, enum trap_kind kind) {
  for (size_t i = 0; i < tracee->trap_count; i++)
    if (tracee->traps[i].trap.kind == kind)
      return true;
  return false;
}

/* After SIGTRAP. False if that is the program's own. */
static bool note_traps(struct tracee *tracee, bool stepped, bool *any) {
  pid_t pid = tracee->replay.pid;
  bool watches = has_trap(tracee, TRAP_WRITE) || has_trap(tracee, TRAP_ACCESS);
  unsigned slots = !watches ? 0 : tracee->page_watch.count ? changed_slots(tracee) : watch_slots_fired(pid);
  uint64_t counter = program_counter(pid);
  if (!stepped && !slots) {
    if (!code_trap_at(tracee, --counter))
      return false;
    set_program_counter(pid, counter);
  }
  for (size_t i = 0; i < tracee->trap_count; i++) {
    struct armed_trap *armed = &tracee->traps[i];
    bool met = armed->slots & slots || (armed->trap.kind == TRAP_CODE && armed->trap.address == counter);
    *any |= armed->fired = armed->trap.kind == TRAP_STEP || (met && tracee_turn(tracee));
  }
  return true;
}

/* Returns whether it goes by one step only. The frame for a signal may lie in a watched page. */
static bool set_going(struct tracee *tracee, bool step, int signal) {
  struct page_watch *page_watch = &tracee->page_watch;
  pid_t pid = tracee->replay.pid;
  if (page_watch->count && (step || signal || !page_watch_arm(page_watch, pid, tracee->trusted))) {
    page_watch_disarm(page_watch, pid);
    step = true;
  }
  ptrace(step ? PTRACE_SINGLESTEP : page_watch->up ? PTRACE_SYSEMU : PTRACE_CONT, pid, NULL, (long)signal);
  return step;
}

/* Whether the stop may be the page watch's doing. If so that is disarmed, and the tracee stands before the instruction.
 */
static bool has_hit_watched_page(struct tracee *tracee, int signal) {
  if (!tracee->page_watch.up || (signal != SIGSEGV && signal != SYSCALL_STOP))
    return false;
  if (signal == SYSCALL_STOP)
    undo_system_call(tracee->replay.pid);
  page_watch_disarm(&tracee->page_watch, tracee->replay.pid);
  return true;
}

enum status tracee_advance(struct tracee *tracee) {
  pid_t pid = tracee->replay.pid;
  bool any = false, uses_page_watch = false;
  for (int signal = 0, wait_status = 0; !any;) {
    const struct armed_trap *trap_here = code_trap_at(tracee, program_counter(pid));
    cover(tracee, trap_here, false);
    bool step = set_going(tracee, trap_here || uses_page_watch || has_trap(tracee, TRAP_STEP), signal);
    enum status status = await_stop(tracee, &wait_status);
    if (!WIFSTOPPED(wait_status))
      return take_ending(tracee, wait_status);
    cover(tracee, trap_here, true);
    signal = wait_status >> 16 ? 0 : WSTOPSIG(wait_status);
    if (step && tracee->page_watch.count && is_after_system_call(pid))
      tracee->page_watch.code = 0;
    if ((uses_page_watch = has_hit_watched_page(tracee, signal)) ||
        (signal == SIGTRAP && note_traps(tracee, step, &any)))
      signal = 0;
    if (status != STATUS_OK) {
      tracee->replay.unusable = signal != 0; /* it has missed that */
      return status;
    }
    if (is_crash(tracee, signal)) {
      tracee->signal = signal;
      for (size_t i = 0; i < tracee->trap_count; i++)
        tracee->traps[i].fired = tracee->traps[i].trap.kind == TRAP_CRASH;
      return STATUS_OK;
    }
  }
  return STATUS_OK;
}
