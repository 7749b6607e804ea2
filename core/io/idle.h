/* Tells when a TCP connection has carried nothing for too long. It looks a few times within the limit, so that reading
 * and writing need only count their bytes. */
#ifndef CORE_IO_IDLE_H
#define CORE_IO_IDLE_H

#include "core/io/device.h"

struct idle_watch {
  uv_timer_t timer;
  _Atomic uint64_t bytes;    /* that have been read, or queued to be written; its owner counts them, on any thread */
  uint64_t limit, active_at; /* in milliseconds */
  uint64_t carried, owed;    /* of those bytes, at the last look */
};

/* `look` is called until the timer is stopped, which a limit of 0 does. The limit is in nanoseconds. */
void tb__idle_watch(struct idle_watch *watch, struct device *device, int64_t limit, uv_timer_cb look);

/* For `look`. Input that waits in the kernel counts as activity if `is_reading`, since the delay is then this side's.
 */
bool tb__idle_is_over(struct idle_watch *watch, const uv_stream_t *stream, bool is_reading);

#endif
