/* Records programs that do not call tb_run in "rec", and judges what becomes of them. */
#ifndef TESTS_GUESTS_H
#define TESTS_GUESTS_H

#include "tests/support/habits.h"
#include "tests/support/mystery.h"

#define GUEST built("tests/guest")

/* `guest NAME [SECONDS]`, with frequent snapshots. */
#define START_GUEST(...) START_TURNBACK("record", "-o", "rec", "--snapshot-every=100ms", "--", GUEST, __VA_ARGS__)
#define RECORD_GUEST(...) finish(START_GUEST(__VA_ARGS__))

/* It runs for at least that long, and until `release_guest`. */
struct job start_held_guest(const char *name, const char *seconds);
struct result release_guest(struct job job);

/* It runs for at least that long, and until a snapshot is stored. */
struct result record_guest_past_snapshot(const char *name, const char *seconds);

/* There is no warning and no gap; and with all but the recording gone, it replays to its end from the oldest snapshot
 * and from the newest, and writes what the live run wrote. Returns its info. */
json_t *assert_guest_is_exact(void);

#endif
