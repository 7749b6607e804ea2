/* The replay engine: inside the program, it carries out a controller's commands. */
#ifndef REPLAY_ENGINE_H
#define REPLAY_ENGINE_H

/* The runtime is open, and no worker thread runs. Returns only if the controller has the run finish, after which
 * tb_run returns as it did when recorded. Otherwise the process ends here. */
void tb__replay_serve(int socket);

/* In a fork of the engine: has tb__replay_serve return. Not under a sanitizer. */
_Noreturn void tb__replay_return(void);

#endif
