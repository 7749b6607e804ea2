#include "cli/common/scenario.h"

#include <strings.h>

static enum status read_faults(const char *text, unsigned *faults) {
  static const char *const names[] = {"disk", "net", "clock", "actor", "custom"}; /* in the order of their bits */
  AUTO_FREE char *copy = tb__format("%s", text);
  for (char *rest = copy, *name; (name = strsep(&rest, ", "));) {
    unsigned kinds = strcasecmp(name, "all") == 0 ? (1U << COUNT(names)) - 1 : 0;
    for (size_t i = 0; i < COUNT(names); i++)
      kinds |= (unsigned)(strcasecmp(name, names[i]) == 0) << i;
    if (!kinds && (*name || (!rest && !*faults)))
      return FAIL(STATUS_USAGE,
                  "there are no faults of the kind '%s'; there are disk, net, clock, actor, custom and all", name);
    *faults |= kinds;
  }
  return STATUS_OK;
}

enum status read_scenario(const char *faults, const char *always, const char *eventually, struct scenario *scenario) {
  if (faults)
    TRY(read_faults(faults, &scenario->faults));
  if (always)
    TRY(compile_expression(always, false, &scenario->always));
  return eventually ? compile_expression(eventually, false, &scenario->eventually) : STATUS_OK;
}

enum status inherit_conditions(const struct recording *recording, struct scenario *scenario) {
  const json_t *branch = json_object_get(recording->manifest, "branch");
  if (scenario->always.size || scenario->eventually.size)
    return STATUS_OK;
  return read_scenario(NULL, json_string_value(json_object_get(branch, "always")),
                       json_string_value(json_object_get(branch, "eventually")), scenario);
}

enum status require_condition_fields(const struct scenario *scenario, const uint64_t seen[2]) {
  TRY(require_fields_seen(&scenario->always, seen[0]));
  return require_fields_seen(&scenario->eventually, seen[1]);
}
