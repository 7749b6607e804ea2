/* Stands in for the C library's clocks, random numbers, getpid and getenv, so that inside a turn they are recorded. */
#ifndef CORE_LIBC_H
#define CORE_LIBC_H

/* Finds the real functions. Calling this also makes a static link include the stand-ins. */
void tb__libc_prepare(void);

/* From now on, sigprocmask and pthread_sigmask never block that signal. */
void tb__libc_keep_unblocked(int number);

#endif
