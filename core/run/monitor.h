/* Watching and killing actors. Both go by messages that every actor takes, whatever its class.
 *
 * A watch is a promise that the watched actor owes and never settles. So it breaks when that actor stops, with the
 * reason, and an actor that no one watches pays nothing. */
#ifndef CORE_RUN_MONITOR_H
#define CORE_RUN_MONITOR_H

#include <turnback.h>

/* The watcher's callback on that promise. */
TB_MESSAGE(tb_watch_ends, (tb_ref, actor));

/* Comes from outside, and only in a free run. No class can handle it, so it always makes its actor fail. */
TB_MESSAGE(tb_crash);

/* The methods of every class. Their numbers start here, and are stored in the trace. */
#define FIRST_COMMON_METHOD 0x80000000U
extern const tb_method tb__common_methods[];

static inline bool is_own_method(unsigned method) {
  return (int)method > 0;
}

#endif
