/* Has the replay engine serve a controller, in a restored clone of a guest. */
#ifndef TIMETRAVEL_GUEST_SERVING_H
#define TIMETRAVEL_GUEST_SERVING_H

/* Apart from the program: see isolation.h. */
_Noreturn void tb__guest_serve_controller(int socket);

#endif
