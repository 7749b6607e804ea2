#include "timetravel/guest/departures.h"

#include "core/base/numerals.h"
#include "replay/delivery/report.h"
#include "replay/inspect/call_text.h"
#include "replay/world/faults.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/objects.h"
#include "timetravel/guest/run_clock.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define POINTS_MAX 3
#define WILD_DEPARTURES_MAX 64
#define PLACES 4096
#define WAIT_POWERS 8
#define EARLY_TURNS_MAX 8
#define RECORDS_AHEAD_MAX 4096
#define JUMP_MAX (3600 * SECOND)

/* ---- Orders ---- */

enum site {
  SITE_HOLD,
  SITE_LATE,
  SITE_SHUFFLE,
};

/* Some runs depart at a few chances, which are early ones in half of those. */
static bool is_at_point(void) {
  uint64_t dice = tb__plan.dice, choices = tb__plan.choices;
  for (uint64_t i = 0; i <= blend(dice, 0) % POINTS_MAX; i++) {
    uint64_t reach = blend(dice, 1) % 2 ? choices >> blend(dice, 2 + i) % (64 - __builtin_clzll(choices)) : choices;
    if (tb__report->choices == 1 + blend(~dice, i) % reach)
      return true;
  }
  return false;
}

/* The others have odds of their own for each kind of chance. */
static bool is_drawn(uint64_t site, uint64_t name) {
  uint64_t choice = blend(tb__plan.dice, site);
  return choice % 2 && blend(tb__plan.dice, name) % (UINT64_C(2) << choice / 2 % 8) == 0 &&
         tb__report->detour_count < WILD_DEPARTURES_MAX;
}

/* 0, or a random number. */
static uint64_t departs(const struct guest_thread *thread, enum site kind) {
  static uint32_t visits[PLACES];
  struct report *report = tb__report;
  uint64_t site = blend(kind, (uint64_t)thread->call.number), place = blend(site, (uintptr_t)thread);
  uint64_t name = blend(place, visits[place % PLACES]++);
  report->choices++;
  if (report->fault_count == FAULTS_MAX ||
      !(tb__plan.has_fault ? tb__plan.has_fault(name)
                           : tb__plan.choices && (tb__plan.is_wild ? is_drawn(site, name) : is_at_point())))
    return 0;
  report->faults[report->fault_count++] = name;
  report->detour_count++;
  tb__in_flight.has_strayed = true;
  return blend(tb__plan.seed, name) | UINT64_C(1) << 63;
}

void tb__tell_of_order(const struct guest_thread *thread, const char *format, ...) {
  char rest[512];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(rest, sizeof rest, format, arguments);
  va_end(arguments);
  tb__story_tell(STORY_SCHEDULE, "after turn %s, %s (#%" PRIu64 ") %s", grouped(tb__present_turn()).text,
                 actor_name(thread->actor), actor_id(thread->actor), rest);
}

static bool has_company(const struct guest_thread *thread) {
  return tb__guest_thread_after(NULL) != thread || tb__guest_thread_after(thread);
}

static void hold_back(struct guest_thread *thread) {
  long number = thread->call.number;
  uint64_t chance = has_company(thread) && number != SYS_clock_gettime ? departs(thread, SITE_HOLD) : 0;
  if (!chance)
    return;
  thread->free.held = 2U << chance % WAIT_POWERS;
  tb__tell_of_order(thread, "is held back %s%s", number == GUEST_START ? "as it starts" : "before ",
                    number >= GUEST_LOCK   ? "it takes a lock"
                    : number < GUEST_START ? tb__call_text(&thread->call, false)
                                           : "");
}

static void delay_input(const struct guest_thread *thread, const struct record *next) {
  const struct record *end =
      tb__script.records + smaller(tb__script.count, next - tb__script.records + RECORDS_AHEAD_MAX);
  while (next < end && !(tb__is_input(next) && tb__object(next->object)->input == next))
    next++;
  uint64_t chance = next < end ? departs(thread, SITE_LATE) : 0;
  if (!chance)
    return;
  int fd = tb__descriptors.end;
  while (fd-- && tb__descriptor(fd)->object != next->object)
    continue;
  tb__object(next->object)->late_until = tb__horizon.step + (4U << chance % WAIT_POWERS);
  tb__tell_of_order(thread, "has to wait longer for what comes on fd %d", fd);
}

/* ---- Faults ---- */

static uint64_t meets(const struct guest_thread *thread, enum fault_kind kind, const char *site) {
  return tb__fault_happens(kind, &(struct explored_actor){.key = (uintptr_t)thread}, site);
}

static void may_fail(struct guest_thread *thread, enum fault_kind kind, const char *site, int error) {
  if (thread->free.error || thread->free.falls_short || !meets(thread, kind, site))
    return;
  thread->free.error = error;
  thread->free.falls_short = !error;
  tb__fault_tell(thread->call.spec.name, "%s%s: %s in %s", error ? "fails with " : "moves only half of its data",
                 error ? strerrorname_np(error) : "", tb__call_text(&thread->call, false), actor_name(thread->actor));
}

static void choose_socket_fault(struct guest_thread *thread, const struct descriptor *descriptor) {
  long number = thread->call.number;
  if (is_receiving(number) || is_sending(number)) {
    if (!(receiving_flags(&thread->call) & MSG_WAITALL))
      may_fail(thread, FAULT_NET, is_sending(number) ? "short send" : "short receive", 0);
    may_fail(thread, FAULT_NET, is_sending(number) ? "reset send" : "reset receive", ECONNRESET);
  }
  if (is_sending(number) && descriptor->is_prompt)
    may_fail(thread, FAULT_NET, "full", EAGAIN);
  else if (is_accepting(number))
    may_fail(thread, FAULT_NET, "accept", ECONNABORTED);
  else if (number == SYS_connect)
    may_fail(thread, FAULT_NET, "connect", ECONNREFUSED);
}

static void choose_file_fault(struct guest_thread *thread) {
  long number = thread->call.number;
  if (is_sending(number)) {
    may_fail(thread, FAULT_DISK, "short write", 0);
    may_fail(thread, FAULT_DISK, "write", ENOSPC);
  } else if (is_receiving(number) || number == SYS_pread64 || number == SYS_fsync || number == SYS_fdatasync) {
    may_fail(thread, FAULT_DISK, thread->call.spec.name, EIO);
  }
}

static void choose_clock_fault(const struct guest_thread *thread) {
  uint64_t chance = meets(thread, FAULT_CLOCK, "wall clock");
  int64_t jump = tb__fault_delay(chance / 2, JUMP_MAX);
  if (!chance)
    return;
  tb__run_clock_set_wall(chance % 2 ? jump : -jump);
  tb__fault_tell("wall clock", "jumped %s by %" PRId64 " ms, just before %s read it", chance % 2 ? "forward" : "back",
                 jump / MILLISECOND, actor_name(thread->actor));
}

static void choose_fault(struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  const struct descriptor *descriptor = tb__descriptor(tb__fd_of(call));
  int clock = call->number == SYS_clock_gettime ? (int)call->arguments[0] : -1;
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)
    choose_clock_fault(thread);
  else if (descriptor->kind == DESCRIPTOR_STREAM && !tb__kernel_call_prints(call))
    choose_socket_fault(thread, descriptor);
  else if (descriptor->kind == DESCRIPTOR_FILE && !tb__kernel_call_prints(call) && !tb__kernel_call_is_loaders(call))
    choose_file_fault(thread);
}

unsigned tb__choose_departures(struct guest_thread *thread, const struct record *next) {
  if (thread->crossing->is_urgent || thread->fault.crossing)
    return 0;
  hold_back(thread);
  if (tb__plan.faults)
    choose_fault(thread);
  if (awaits_readiness(thread->call.number))
    delay_input(thread, next);
  thread->free.shuffle = is_epoll(thread->call.number) ? departs(thread, SITE_SHUFFLE) : 0;
  return thread->free.shuffle ? 2 + thread->free.shuffle % EARLY_TURNS_MAX : 0;
}
