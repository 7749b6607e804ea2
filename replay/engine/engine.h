/* The replay engine: inside the program, it carries out a controller's commands. */
#ifndef REPLAY_ENGINE_ENGINE_H
#define REPLAY_ENGINE_ENGINE_H

/* From exec, before main: has the controller open the recording, and prepares to replay main. The caller then turns the
 * watch on. */
void tb__replay_watch_main(int socket);

/* After that: how many workers the run had. */
unsigned tb__replay_workers(void);

/* The socket counts only in a restored clone. The runtime is open, and no worker thread runs. Returns only if the
 * controller has the run finish, after which tb_run returns as it did when recorded. Otherwise the process ends here.
 */
void tb__replay_serve(int socket);

/* The same in a restored clone of a guest. */
struct guest_hooks;
void tb__replay_serve_guest(int socket, const struct guest_hooks *hooks);

#endif
