#include "replay/world/clock.h"

#include "replay/delivery/report.h"
#include "replay/delivery/trace_writer.h"
#include "replay/world/faults.h"

/* So that two readings differ. */
#define READING_TIME 1000

#define JUMP_MAX (86400 * SECOND)

static struct {
  int64_t wall_ahead;
  uint32_t last_step;
  enum nature nature; /* of the call that is being simulated */
} virtual;

static struct in_flight *const in_flight = &tb__in_flight;

static void use_clock(void) {
  struct step *step = tb__plan.keeps_steps ? &tb__report->steps[tb__report->step_count - 1] : NULL;
  if (!step || step->uses_clock)
    return;
  step->uses_clock = true;
  step->after[AFTER_CLOCK] = virtual.last_step;
  virtual.last_step = in_flight->steps;
}

static void maybe_jump(void) {
  uint64_t chance = tb__fault_happens(FAULT_CLOCK, in_flight->served, "jump");
  if (!chance)
    return;
  int64_t jump = tb__fault_delay(chance / 2, JUMP_MAX);
  virtual.wall_ahead += chance % 2 ? jump : -jump;
  tb__virtual_clock_note(); /* the turn may not end */
  tb__fault_tell("wall clock", "jumped %s by %.3f s, just before %s read it", chance % 2 ? "forward" : "back",
                 (double)jump / SECOND, actor_name(tb__running_actor));
}

static int64_t read_clock(clockid_t clock) {
  bool wall = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_TAI;
  use_clock();
  if (virtual.nature != NATURE_TIMER) {
    tb__report->by_chance = tb__report->read_clock = true;
    in_flight->now += READING_TIME;
  }
  if (wall)
    maybe_jump();
  return in_flight->now + (wall ? virtual.wall_ahead : 0);
}

/* Each actor has a stream of its own, so that what it draws does not depend on the order of turns. */
static uint64_t draw(void) {
  tb__report->by_chance = true;
  return blend(blend(tb__plan.seed, in_flight->served->key), in_flight->served->draws++);
}

static __attribute__((noreturn)) void leave(const char *call) {
  tb__run_end(VERDICT_LEFT, "calls %s otherwise than when recorded", call);
}

void tb__simulate(enum nature nature) {
  static const struct simulation simulation = {read_clock, draw, leave};
  virtual.nature = nature;
  tb__simulation = &simulation;
}

void tb__virtual_clock_begin(int64_t monotonic, int64_t wall) {
  in_flight->now = monotonic;
  virtual.wall_ahead = wall - monotonic;
}

void tb__virtual_clock_advance(int64_t monotonic) {
  use_clock();
  in_flight->now = monotonic > in_flight->now ? monotonic : in_flight->now;
}

int64_t tb__virtual_wall_time(void) {
  return in_flight->now + virtual.wall_ahead;
}

void tb__virtual_clock_note(void) {
  tb__trace_writer_clocks(in_flight->now, tb__virtual_wall_time());
}
