#include "replay/world/faults.h"

#include "core/base/numerals.h"
#include "replay/delivery/report.h"
#include "replay/state/table.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <xxhash.h>

/* Some sites are passed three times in a run, and some three thousand. So in each run, each site has odds of its own,
 * from 1 in 2 to 1 in 2 to this power. Each fault there makes the next less likely, and most sites have none: a system
 * that gets nowhere shows no bugs. */
#define ODDS_POWER_MAX 8
#define SITES_ON_POWER_MAX 3

/* How often an actor has been at a site; or how many faults a site has had with the present dice. */
struct visits {
  uint64_t place, count;
  uint64_t last_turn, turns; /* of a visit; and in how many there has been one. `count` is then within the last */
};

static struct table_key key_of(const void *visits) {
  return (struct table_key){((const struct visits *)visits)->place};
}

static struct visits *visits_at(uint64_t place) {
  static struct table *places;
  struct visits *visits = places ? *table_slot(places, (struct table_key){place}, key_of) : NULL;
  if (!visits) {
    *(visits = tb__allocate(sizeof *visits)) = (struct visits){place};
    tb__table_put(&places, key_of(visits), visits, key_of);
  }
  return visits;
}

/* A write that is cut short is tried again, which must not rename the chances in later turns. */
static uint64_t name_visit(uint64_t place) {
  struct visits *visits = visits_at(place);
  if (visits->last_turn != tb__report->turns)
    *visits = (struct visits){place, 0, tb__report->turns, visits->turns + 1};
  return blend(blend(place, visits->turns), visits->count++);
}

static uint64_t bit_of(uint64_t site) {
  return UINT64_C(1) << (FIRST_SITE_BIT + site % (64 - FIRST_SITE_BIT));
}

static bool is_drawn(uint64_t site, uint64_t name) {
  uint64_t choice = blend(tb__plan.dice, site), one_in = UINT64_C(2) << blend(tb__plan.dice, 0) % SITES_ON_POWER_MAX;
  uint64_t odds = UINT64_C(2) << choice / one_in % ODDS_POWER_MAX, draw = blend(tb__plan.dice, name);
  bool is_on = tb__plan.sites ? tb__plan.sites & bit_of(site) && blend(choice, 0) % one_in : choice % one_in == 0;
  if (!is_on || draw % odds)
    return false;
  uint64_t *faults = &visits_at(choice)->count;
  bool happens = draw / odds % (1 + *faults * *faults / 4) == 0;
  *faults += happens;
  return happens;
}

uint64_t tb__fault_happens_to(enum fault_kind kind, const struct explored_actor *explored, const char *site,
                              const char *path) {
  struct report *report = tb__report;
  if (LIKELY(!(tb__plan.faults & kind)) || !tb__running_actor)
    return 0;
  uint64_t site_hash = XXH3_64bits_withSeed(site, strlen(site), kind);
  uint64_t name = name_visit(blend(explored->key, XXH3_64bits_withSeed(path, strlen(path), site_hash)));
  if (report->fault_count == FAULTS_MAX || !(tb__plan.has_fault ? tb__plan.has_fault(name) : is_drawn(site_hash, name)))
    return 0;
  report->faults[report->fault_count++] = name;
  report->sites |= bit_of(site_hash);
  tb__in_flight.has_strayed = true;
  return blend(tb__plan.seed, name) >> 1 | UINT64_C(1) << 63;
}

void tb__fault_tell(const char *what, const char *format, ...) {
  char rest[768];
  va_list arguments;
  if (!(tb__plan.flags & TRY_STORY))
    return;
  va_start(arguments, format);
  vsnprintf(rest, sizeof rest, format, arguments);
  va_end(arguments);
  tb__story_tell(STORY_FAULT, "the %s in turn %s %s", what, grouped(tb__present_turn()).text, rest);
}

int64_t tb__fault_delay(uint64_t chance, int64_t most) {
  unsigned powers = 64 - (unsigned)__builtin_clzll((uint64_t)most / MILLISECOND);
  return MILLISECOND << chance % powers;
}
