#include "replay/delivery/report.h"

#include "replay/seal/output.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

struct report *tb__report;

const struct actor *tb__running_actor;
void (*tb__before_run_ends)(enum verdict verdict);

static uint64_t first_free_turn;

/* It is made late, so that each fork of the engine has its own. */
void tb__report_begin(uint64_t first_turn) {
  static struct shared {
    struct report report;
    struct find finds[FINDS_MAX];
    uint64_t faults[FAULTS_MAX];
    struct detour detours[DETOURS_MAX];
    struct step steps[STEPS_MAX];
  } * shared;
  shared = shared ? shared : tb__allocate_shared(sizeof *shared);
  *(tb__report = &shared->report) = (struct report){.class = "",
                                                    .message = "",
                                                    .steps = shared->steps,
                                                    .faults = shared->faults,
                                                    .finds = shared->finds,
                                                    .detours = shared->detours};
  first_free_turn = first_turn;
}

uint64_t tb__present_turn(void) {
  return first_free_turn + tb__report->turns - 1;
}

/* The note of each says whether its queue's steps can postpone. */
void tb__report_leftovers(struct report *report) {
  report->leftover_count = 0;
  for (size_t i = 0; tb__plan.keeps_steps && i < tb__in_flight.ready_count && report->step_count + i < STEPS_MAX; i++) {
    const struct queue *queue = tb__in_flight.ready[i];
    report->steps[report->step_count + report->leftover_count++] = (struct step){
        queue->key, queue->first->name, {queue->last_step, queue->first->cause}, .note = queue->kind == QUEUE_SENT};
  }
}

void tb__report_last_actor(struct report *report) {
  if (tb__running_actor)
    memccpy(report->actor, actor_name(tb__running_actor), 0, sizeof report->actor - 1);
}

void tb__report_actor(struct report *report) {
  if (report->in_turn)
    tb__report_last_actor(report);
}

void tb__run_end(enum verdict verdict, const char *format, ...) {
  struct report *report = tb__report;
  va_list arguments;
  if (tb__before_run_ends)
    tb__before_run_ends(verdict);
  va_start(arguments, format);
  if (strcmp(format, "%s") == 0) /* the usual case, which then touches fewer pages */
    memccpy(report->detail, va_arg(arguments, const char *), 0, sizeof report->detail - 1);
  else
    vsnprintf(report->detail, sizeof report->detail, format, arguments);
  va_end(arguments);
  report->verdict = verdict;
  report->ended = true;
  tb__watch.on = false;
  tb__report_actor(report);
  if (!report->in_tail)
    tb__report_leftovers(report);
  if (tb__plan.flags & TRY_OUTPUT && verdict != VERDICT_HUNG)
    tb__flush_output();
  _exit(0);
}

bool tb__same_failure(const struct report *first, const struct report *second) {
  bool by_turn = !tb__runtime.is_guest && (first->in_turn || first->verdict == VERDICT_STALLED);
  return first->verdict == second->verdict && first->wait_status == second->wait_status &&
         first->in_turn == second->in_turn &&
         (!by_turn || (strcmp(first->class, second->class) == 0 && strcmp(first->message, second->message) == 0));
}
