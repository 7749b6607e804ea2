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

#define SNAPSHOTS_A_TRIAL 16

/* They must not shorten the history by much: so they add a share of what the trace does, or else very little. */
#define TRACE_BYTES_FOR_EACH 4
#define FILLING_TIME (4 * (3600 * SECOND)) /* in which they alone would fill the recording */

/* A replay skips what the kernel did for the program. */
static int64_t work_of(pid_t program) {
  AUTO_FREE char *path = tb__format("/proc/%d/stat", program), *info = tb__read_file(AT_FDCWD, path, NULL);
  return strtoll(stat_field(info, STAT_USER_TIME), NULL, 10) * (SECOND / sysconf(_SC_CLK_TCK));
}

/* Those of files are not dumped, nor are the trace's rings. */
static int64_t own_pages_of(pid_t program) {
  AUTO_FREE char *path = tb__format("/proc/%d/statm", program), *info = tb__read_file(AT_FDCWD, path, NULL);
  char *at = info ? strchr(info, ' ') : NULL;
  int64_t resident = at ? strtoll(at, &at, 10) : 0;
  return at ? resident - strtoll(at, NULL, 10) : 0;
}

/* The work that pays for that cost. */
static int64_t work_for(const struct pacing *pacing, int64_t cost) {
  return ((int64_t)larger(pacing->cost, cost) + pacing->trial_cost / SNAPSHOTS_A_TRIAL) * 100 / SHARE_PERCENT;
}

bool pacing_is_due(struct pacing *pacing, pid_t program, uint64_t turns, uint64_t trace_bytes, uint64_t max_size) {
  if (pacing->is_off || turns == pacing->turns)
    return false;
  pacing->turns = turns;
  double filled = (double)(tb__clock(CLOCK_MONOTONIC) - pacing->cut_at) / FILLING_TIME;
  if (pacing->bytes > larger(trace_bytes / TRACE_BYTES_FOR_EACH, (uint64_t)(filled * (double)max_size)))
    return false;
  int64_t work = work_of(program) - pacing->work_at_cut;
  return work >= work_for(pacing, COST_MIN) && work >= work_for(pacing, COST_MIN + own_pages_of(program) * COST_A_PAGE);
}

bool pacing_spares_trial(const struct pacing *pacing) {
  return pacing->stored % SNAPSHOTS_A_TRIAL;
}

/* Costs are averaged, so that one that was unlucky does not make a long epoch. */
void pacing_note_stored(struct pacing *pacing, int64_t cost, int64_t trial_cost, uint64_t bytes) {
  pacing->cost = pacing->stored++ ? (3 * pacing->cost + cost) / 4 : cost;
  pacing->trial_cost = trial_cost ? trial_cost : pacing->trial_cost;
  pacing->bytes = bytes;
}

/* Where other snapshots come sooner, a cost that was unlucky would never be measured again. So it fades. */
void pacing_note_cut(struct pacing *pacing, pid_t program, bool is_paced) {
  if (!is_paced) {
    pacing->cost -= pacing->cost / 4;
    pacing->trial_cost -= pacing->trial_cost / 4;
  }
  pacing->work_at_cut = work_of(program);
  pacing->cut_at = tb__clock(CLOCK_MONOTONIC);
}
