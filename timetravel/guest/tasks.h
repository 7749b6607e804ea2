/* Starts and ends the kernel's threads and processes for a guest that is being recorded. Use these with the baton. */
#ifndef TIMETRAVEL_GUEST_TASKS_H
#define TIMETRAVEL_GUEST_TASKS_H

#include "timetravel/guest/switch.h"
#include "timetravel/guest/thread.h"

/* Makes the thread's call. A new thread begins with `first`, and every signal blocked. A new process is not recorded;
 * if that returns from here too, it is free. */
long tb__guest_start_task(struct guest_thread *thread, const struct task_request *request, serve_function *first);

/* After the thread's last turn. It releases the baton. */
_Noreturn void tb__guest_end_thread(struct guest_thread *thread);

#endif
