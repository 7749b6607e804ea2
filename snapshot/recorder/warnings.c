#include "snapshot/recorder/warnings.h"

void warnings_open(struct warnings *warnings, const json_t *manifest, const struct observer *observer,
                   struct statistics *statistics) {
  json_t *earlier = json_object_get(manifest, "warnings");
  *warnings = (struct warnings){observer, .said = json_pack("{so*}", "warnings", json_deep_copy(earlier)),
                                .statistics = statistics};
  statistics->warnings = json_array_size(earlier);
}

void warnings_add(struct warnings *warnings, uint64_t turn, const char *text) {
  if (!manifest_add_warning(warnings->said, turn, text))
    return;
  warnings->statistics->warnings++;
  warnings->observer->warn("warning: %s", text);
  if (warnings->writer)
    writer_thread_warn(warnings->writer, turn, text);
  else
    warnings->unwritten |= manifest_add_warning(warnings->manifest, turn, text);
}

void warnings_gather(struct warnings *warnings, const struct drain *drain, const struct trace_state *trace) {
  uint64_t turn = drain_turns_begun(drain);
  for (unsigned i = 0; i < WARNINGS_MAX; i++) {
    if (!drain->buffers->warnings[i].written)
      continue;
    AUTO_FREE char *text = tb__format("%.*s", WARNING_BYTES, drain->buffers->warnings[i].text);
    warnings_add(warnings, turn, text);
  }
  if (*trace->unstored) {
    AUTO_FREE char *text =
        tb__format("%s. The turn that maps it will not replay, but later snapshots are whole", trace->unstored);
    warnings_add(warnings, turn, text);
  }
}

void warnings_conclude(struct warnings *warnings, const struct drain *drain, const struct contents *contents) {
  if (!drain_turns_begun(drain) && drain->buffers->loss != LOSS_UNRECORDABLE)
    warnings_add(
        warnings, 0,
        "the program ended with no turn recorded. Turnback records the first process that calls tb_run, through "
        "forks but not through exec");
  else if (drain->buffers->main_was_cut && contents->segment_count && contents->segments[0] == 1 &&
           !(contents->snapshot_count && contents->snapshots[0] == 1))
    warnings_add(warnings, 0,
                 "main read more than the recording has room for, and no snapshot stands in for the start, so a replay "
                 "from there needs main's files unchanged. Record with snapshots, or with a larger --max-size");
}
