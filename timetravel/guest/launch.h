/* Decides, in each process that has the library preloaded, whether that is the guest. */
#ifndef TIMETRAVEL_GUEST_LAUNCH_H
#define TIMETRAVEL_GUEST_LAUNCH_H

#include <stdbool.h>

/* A shell or the like keeps the library in its environment, for the program that it will exec. Any other process takes
 * it out. One that cannot do with the library starts itself anew without it, so this may not return. */
bool tb__is_the_guest(char **arguments, char **environment);

#endif
