#include "guest.h"

#include <inttypes.h>
#include <time.h>

static _Atomic uint64_t sum;

void mix(uint64_t value) {
  sum = sum * 1000003 + value;
}

int64_t nanoseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

pthread_t start_thread(void *(*function)(void *), void *argument) {
  pthread_t thread;
  MUST(pthread_create(&thread, NULL, function, argument) == 0);
  return thread;
}

/* With the file "go-on", a test keeps it going past its time, for a minute at most. */
static int run(const struct guest *guest, double seconds) {
  int64_t end = nanoseconds() + (int64_t)(seconds * 1e9), last = end + INT64_C(60000000000), now;
  do {
    guest->round();
    printf("%" PRIx64 "\n", sum);
    usleep(2000);
  } while (seconds > 0 && ((now = nanoseconds()) < end || (now < last && access("go-on", F_OK) == 0)));
  puts("done");
  return 0;
}

int main(int count, char **words) {
  const struct guest *lists[] = {exact_guests, fussy_guests,   hazardous_guests,
                                 buggy_guests, talking_guests, exacting_guests};
  for (size_t i = 0; count > 1 && i < sizeof lists / sizeof(void *); i++)
    for (const struct guest *guest = lists[i]; guest->name; guest++)
      if (strcmp(guest->name, words[1]) == 0)
        return run(guest, count > 2 ? strtod(words[2], NULL) : 0);
  return 2;
}
