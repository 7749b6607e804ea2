/* For random programs: an actor that brings news from outside to another, as drips, and then stops. */
#ifndef TESTS_MESSENGER_H
#define TESTS_MESSENGER_H

#include <turnback.h>

TB_MESSAGE(drip, (uint64_t, salt));

enum errand {
  ERRAND_TICKS,  /* of a repeating timer */
  ERRAND_TCP,    /* bytes that it sends to itself over loopback, in whatever pieces they come */
  ERRAND_THREAD, /* from a source of its own */
  ERRAND_ASYNC,  /* the result of a blocking call */
  ERRANDS,
};

void spawn_messenger(enum errand errand, tb_ref receiver, uint64_t seed);

#endif
