#include "replay/explore/coverage.h"

#include "core/actor/inspect.h"
#include "replay/seal/guard.h"

#include <xxhash.h>

#define ITEMS_MAX 64 /* of a state, that count */
#define EXACT_NUMBERS 4

static struct {
  uint8_t *maps[1 + LEARNING_LANES], *map;
  bool has_states;
  uint64_t state; /* a sum over the actors that have had turns */
} coverage;

void tb__coverage_use_lane(unsigned lane) {
  if (!coverage.maps[lane])
    coverage.maps[lane] = tb__allocate((lane ? FEATURE_COUNT : PAIR_FEATURE_COUNT) / 8);
  coverage.map = coverage.maps[lane];
  coverage.has_states = lane;
}

static bool add_feature(uint32_t feature) {
  bool is_new = !(coverage.map[feature / 8] >> feature % 8 & 1);
  if (is_new)
    coverage.map[feature / 8] |= (uint8_t)(1 << feature % 8);
  return is_new;
}

static void note(uint32_t feature) {
  struct report *report = tb__report;
  if (report->find_count < FINDS_MAX && add_feature(feature))
    report->finds[report->find_count++] = (struct find){feature, tb__in_flight.steps};
}

struct outline {
  const struct actor *actor;
  uint64_t hash;
  unsigned items;
};

/* Numbers count by their size alone, or every tick of a counter would be a new state. */
static uint64_t size_class(uint64_t number) {
  return number < EXACT_NUMBERS ? number : EXACT_NUMBERS + 64 - (uint64_t)__builtin_clzll(number);
}

static void take_item(void *context, const struct item *item) {
  struct outline *outline = context;
  bool is_negative = item->kind == ITEM_INT && (int64_t)item->number < 0;
  uint64_t value = item->kind == ITEM_TEXT ? XXH3_64bits(item->text, item->text_size > 12 ? 0 : item->text_size)
                   : item->kind == ITEM_REF || item->kind == ITEM_DOUBLE
                       ? item->number != 0
                       : size_class(is_negative ? -item->number : item->number);
  if (outline->items++ < ITEMS_MAX)
    outline->hash = blend(outline->hash, value * 2 + is_negative);
}

static void draw_outline(void *context) {
  const struct actor *actor = ((struct outline *)context)->actor;
  tb__inspect_state(&(tb_inspector){.take = take_item, .context = context}, actor->class, actor->state);
}

void tb__coverage_note_turn(struct explored_actor *explored, const struct actor *actor, bool stops) {
  if (!coverage.map || actor->class->built_in_)
    return;
  if (!explored->class_hash)
    explored->class_hash = XXH3_64bits(actor->class->name, strlen(actor->class->name));
  note((uint32_t)(blend(explored->class_hash, (uint64_t)explored->methods[0] << 32 | explored->methods[1]) %
                  PAIR_FEATURE_COUNT));
  if (!coverage.has_states || !actor->class->inspect)
    return;
  struct outline outline = {actor, explored->class_hash};
  if (stops || tb__guarded(actor->class->inspect, draw_outline, &outline))
    outline.hash = 0;
  if (outline.hash == explored->outline)
    return;
  coverage.state += outline.hash - explored->outline;
  explored->outline = outline.hash;
  note((uint32_t)(PAIR_FEATURE_COUNT + blend(coverage.state, 0) % (FEATURE_COUNT - PAIR_FEATURE_COUNT)));
}

void tb__coverage_take_report(void) {
  for (size_t i = 0; i < tb__report->find_count; i++)
    add_feature(tb__report->finds[i].feature);
}
