#include "timetravel/process/difference_filter.h"

#include "core/base/arch.h"
#include "timetravel/process/diagnosis.h"
#include "timetravel/process/requests.h"

#include <sys/socket.h>

#define ALL_BYTES 0xf

/* A poisoned replay, and the pieces that differed in it from `first_turn` on. */
struct poisoned_replay {
  struct replay replay;
  uint64_t first_turn;
  json_t *pieces;
};

struct difference_filter {
  struct setting setting;
  struct poisoned_replay poisoned_replays[2]; /* the second is a fork of the first, and runs only if there is doubt */
  json_t *excused;                            /* the bits of bytes, by key */
  bool has_warned;
};

struct difference_filter *difference_filter_open(void) {
  struct difference_filter *filter = tb__allocate(sizeof *filter);
  filter->excused = json_object();
  return filter;
}

static void close_poisoned_replays(struct difference_filter *filter) {
  for (size_t i = COUNT(filter->poisoned_replays); i--;) {
    replay_close(&filter->poisoned_replays[i].replay);
    json_decref(filter->poisoned_replays[i].pieces);
    filter->poisoned_replays[i] = (struct poisoned_replay){0};
  }
}

void difference_filter_close(struct difference_filter *filter) {
  if (!filter)
    return;
  close_poisoned_replays(filter);
  json_decref(filter->excused);
  json_decref(filter->setting.backtrace);
  free(filter);
}

static char *name_of_piece(const struct report *report, const struct reported_piece *piece) {
  return tb__format("%" PRIx64 " %" PRIx64 " %" PRIx64, report->turn, report->actor, piece->key);
}

static void note_report(struct poisoned_replay *poisoned, const struct report *report) {
  for (size_t i = 0; report->turn >= poisoned->first_turn && i < report->piece_count; i++) {
    AUTO_FREE char *name = name_of_piece(report, &report->pieces[i]);
    json_object_set_new(poisoned->pieces, name, json_integer(report->pieces[i].replayed));
  }
}

static enum status start_poisoned_replays(struct difference_filter *filter, const struct replay *replay,
                                          uint64_t turn) {
  struct poisoned_replay *first = &filter->poisoned_replays[0];
  if (first->pieces && first->replay.restored_from == replay->restored_from && first->first_turn <= turn)
    return STATUS_OK;
  close_poisoned_replays(filter);
  json_decref(filter->setting.backtrace);
  filter->setting = *replay->setting;
  filter->setting.backtrace = NULL;
  filter->setting.deadline = 0;
  filter->setting.timeout = (int64_t)smaller(filter->setting.timeout, INT64_MAX / 8) * 4;
  TRY(replay_beside(&first->replay, &filter->setting, replay, OPEN_POISONED));
  TRY(replay_fork(&first->replay, &filter->poisoned_replays[1].replay));
  for (size_t i = 0; i < COUNT(filter->poisoned_replays); i++)
    filter->poisoned_replays[i].pieces = json_object();
  return STATUS_OK;
}

/* Gives what the poisoned replay has for each piece. It fails if that cannot get so far. */
static enum status ask_poisoned_replay(struct poisoned_replay *poisoned, const struct report *report, uint64_t target,
                                       uint32_t *values) {
  poisoned->first_turn = report->turn;
  if (poisoned->replay.turn < target && !poisoned->replay.unusable) {
    if (poisoned->replay.turn <= report->turn)
      json_object_clear(poisoned->pieces);
    enum status status = replay_run(&poisoned->replay, &(struct move){.target = target});
    if (status != STATUS_DIVERGED)
      TRY(status);
  }
  for (size_t i = 0; i < report->piece_count; i++) {
    AUTO_FREE char *name = name_of_piece(report, &report->pieces[i]);
    const json_t *value = json_object_get(poisoned->pieces, name);
    if (!value && poisoned->replay.unusable && poisoned->replay.status_page->turn < target)
      return STATUS_DIVERGED;
    values[i] = value ? (uint32_t)json_integer_value(value) : report->pieces[i].recorded;
  }
  return STATUS_OK;
}

static unsigned bytes_that_differ(uint32_t one, uint32_t other) {
  unsigned bits = 0;
  for (unsigned i = 0; i < sizeof one; i++)
    bits |= (((one ^ other) & bytes_as_mask(1U << i)) != 0) << i;
  return bits;
}

static unsigned bytes_in_doubt(const struct reported_piece *piece, const uint8_t excused) {
  return bytes_that_differ(piece->recorded, piece->replayed) & ~excused;
}

/* Adds to `excused` the bytes that mean nothing. */
static enum status find_excuses(struct difference_filter *filter, const struct replay *replay,
                                const struct report *report, uint8_t *excused) {
  uint32_t first_values[DIFFERENCE_PIECES_MAX], again[DIFFERENCE_PIECES_MAX];
  /* A turn that was suspended ends during a later one, which the poisoned replay must then run too. */
  uint64_t reached = larger(replay->status_page->turn, larger(report->turn, replay->status_page->running) + 1);
  uint64_t target = smaller(reached, replay->last_turn + 1);
  TRY(start_poisoned_replays(filter, replay, report->turn));
  TRY(ask_poisoned_replay(&filter->poisoned_replays[0], report, target, first_values));
  bool in_doubt = false;
  for (size_t i = 0; i < report->piece_count; i++) {
    excused[i] |= ALL_BYTES & ~bytes_that_differ(first_values[i], UINT32_C(0x01010101) * FILLER_BYTE);
    in_doubt |= (bytes_in_doubt(&report->pieces[i], excused[i]) &
                 bytes_that_differ(first_values[i], report->pieces[i].replayed)) != 0;
  }
  if (!in_doubt)
    return STATUS_OK;
  TRY(ask_poisoned_replay(&filter->poisoned_replays[1], report, target, again));
  for (size_t i = 0; i < report->piece_count; i++)
    if (first_values[i] == again[i])
      excused[i] |= bytes_that_differ(first_values[i], report->pieces[i].replayed);
  return STATUS_OK;
}

/* NULL if there is none. */
static const struct reported_piece *first_unexcused(const struct report *report, const uint8_t *excused) {
  for (size_t i = 0; i < report->piece_count; i++)
    if (bytes_in_doubt(&report->pieces[i], excused[i]))
      return &report->pieces[i];
  return NULL;
}

static void merge_known_excuses(struct difference_filter *filter, const struct report *report, uint8_t *excused) {
  for (size_t i = 0; i < report->piece_count; i++) {
    AUTO_FREE char *key = tb__format("%" PRIx64, report->pieces[i].key);
    excused[i] |= json_count(filter->excused, key);
    if (excused[i])
      json_object_set_new(filter->excused, key, json_integer(excused[i]));
  }
}

static enum status find_real(struct replay *replay, const struct report *report, uint8_t *excused) {
  struct difference_filter *filter = replay->setting->filter;
  merge_known_excuses(filter, report, excused);
  if (report->kind < DIFFERENCE_FIELD && first_unexcused(report, excused) &&
      !recording_is_of_guest(replay->setting->recording)) {
    enum status status = find_excuses(filter, replay, report, excused);
    if (status != STATUS_DIVERGED)
      TRY(status);
    merge_known_excuses(filter, report, excused);
  }
  const struct reported_piece *piece = first_unexcused(report, excused);
  if (!piece)
    return STATUS_OK;
  replay->differs_since = larger(report->since, 1);
  replay->differs_at = report->turn;
  if (filter->has_warned)
    return STATUS_DIVERGED;
  return diagnose_difference(
      replay, report, piece->offset + (unsigned)__builtin_ctz(bytes_in_doubt(piece, excused[piece - report->pieces])));
}

enum status filter_difference(struct replay *replay, struct reader *fields) {
  struct difference_filter *filter = replay->setting->filter;
  struct report report;
  uint8_t answer[1 + DIFFERENCE_PIECES_MAX] = {replay->status_page->inexact != 0};
  report_read(fields, &report);
  for (size_t i = 0; i < COUNT(filter->poisoned_replays); i++)
    if (replay == &filter->poisoned_replays[i].replay)
      return note_report(&filter->poisoned_replays[i], &report), STATUS_OK;
  enum status status = answer[0] ? STATUS_OK : find_real(replay, &report, answer + 1);
  if (status != STATUS_DIVERGED || !replay->setting->may_be_inexact)
    TRY(status);
  if (status == STATUS_DIVERGED && !filter->has_warned)
    replay->setting->observer->warn("going on, but what is shown may be wrong: %s", tb__failure());
  filter->has_warned |= status == STATUS_DIVERGED;
  answer[0] |= status == STATUS_DIVERGED;
  if (answer[0])
    memset(answer + 1, ALL_BYTES, report.piece_count);
  send(replay->channel.socket, answer, 1 + report.piece_count, MSG_NOSIGNAL);
  return STATUS_OK;
}
