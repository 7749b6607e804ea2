/* `guest NAME`: ordinary programs, which know nothing of Turnback. */
#ifndef TESTS_GUEST_H
#define TESTS_GUEST_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct guest {
  const char *name;
  void (*round)(void); /* is repeated for as many seconds as the second argument says, and at least once */
};
extern const struct guest exact_guests[], fussy_guests[], hazardous_guests[], buggy_guests[], talking_guests[],
    exacting_guests[];

/* Whatever is mixed in shows in the output. */
void mix(uint64_t value);
int64_t nanoseconds(void);
pthread_t start_thread(void *(*function)(void *), void *argument);

#define MUST(condition) ((condition) ? (void)0 : (perror(#condition), _exit(9)))

#endif
