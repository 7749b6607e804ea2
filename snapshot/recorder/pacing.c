#include "snapshot/recorder/pacing.h"

#include "core/base/proc_stat.h"
#include "tracer/format/files.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define SHARE_PERCENT 3 /* of the program's own processor time */

/* What one is taken to cost at least: it may be the first, or the program may have grown. */
#define COST_MIN (4 * MILLISECOND)
#define COST_A_PAGE (MILLISECOND / 200)

/* They must not shorten the history by much: so they add a share of what the trace does, or else very little. */
#define TRACE_BYTES_FOR_EACH 4
#define FILLING_TIME (4 * (3600 * SECOND)) /* in which they alone would fill the recording */

struct usage {
  int64_t work, pages;
};

/* A replay skips what the kernel did for the program. */
static struct usage usage_of(pid_t program) {
  AUTO_FREE char *path = tb__format("/proc/%d/stat", program), *info = tb__read_file(AT_FDCWD, path, NULL);
  return (struct usage){strtoll(stat_field(info, STAT_USER_TIME), NULL, 10) * (SECOND / sysconf(_SC_CLK_TCK)),
                        strtoll(stat_field(info, STAT_RESIDENT_PAGES), NULL, 10)};
}

bool pacing_is_due(struct pacing *pacing, pid_t program, uint64_t turns, uint64_t trace_bytes, uint64_t max_size) {
  if (pacing->is_off || turns == pacing->turns)
    return false;
  pacing->turns = turns;
  double filled = (double)(tb__clock(CLOCK_MONOTONIC) - pacing->cut_at) / FILLING_TIME;
  if (pacing->bytes > larger(trace_bytes / TRACE_BYTES_FOR_EACH, (uint64_t)(filled * (double)max_size)))
    return false;
  struct usage usage = usage_of(program);
  int64_t cost = (int64_t)larger(pacing->cost, COST_MIN + usage.pages * COST_A_PAGE);
  return (usage.work - pacing->work_at_cut) * SHARE_PERCENT / 100 >= cost;
}

void pacing_note_cut(struct pacing *pacing, pid_t program) {
  pacing->work_at_cut = usage_of(program).work;
  pacing->cut_at = tb__clock(CLOCK_MONOTONIC);
}
