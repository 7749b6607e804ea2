/* The families of system calls that a guest's recording and its free runs tell apart. */
#ifndef TIMETRAVEL_GUEST_CALL_KINDS_H
#define TIMETRAVEL_GUEST_CALL_KINDS_H

#include "core/outside/kernel_call.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/socket.h>
#include <sys/syscall.h>

static inline bool is_epoll(long number) {
  return number == SYS_epoll_wait || number == SYS_epoll_pwait || number == SYS_epoll_pwait2;
}

static inline bool is_poll(long number) {
  return number == SYS_poll || number == SYS_ppoll;
}

static inline bool is_select(long number) {
  return number == SYS_select || number == SYS_pselect6;
}

static inline bool awaits_readiness(long number) {
  return is_epoll(number) || is_poll(number) || is_select(number);
}

static inline bool is_sleep(long number) {
  return number == SYS_nanosleep || number == SYS_clock_nanosleep;
}

static inline bool is_receiving(long number) {
  return number == SYS_read || number == SYS_readv || number == SYS_recvfrom || number == SYS_recvmsg ||
         number == SYS_recvmmsg;
}

static inline bool is_sending(long number) {
  return number == SYS_write || number == SYS_writev || number == SYS_sendto || number == SYS_sendmsg ||
         number == SYS_pwrite64 || number == SYS_pwritev || number == SYS_pwritev2;
}

static inline bool moves_data(long number) {
  return is_receiving(number) || is_sending(number) || number == SYS_pread64;
}

static inline bool is_accepting(long number) {
  return number == SYS_accept || number == SYS_accept4;
}

static inline bool is_copying(const struct kernel_call *call) {
  return call->number == SYS_dup || call->number == SYS_dup2 || call->number == SYS_dup3 ||
         (call->number == SYS_fcntl &&
          ((int)call->arguments[1] == F_DUPFD || (int)call->arguments[1] == F_DUPFD_CLOEXEC));
}

/* Of a call that receives. */
static inline long receiving_flags(const struct kernel_call *call) {
  return call->number == SYS_recvmsg                                    ? call->arguments[2]
         : call->number == SYS_recvfrom || call->number == SYS_recvmmsg ? call->arguments[3]
                                                                        : 0;
}

/* Of a sendmsg or a recvmsg that has been made. */
static inline bool has_control_data(const struct kernel_call *call) {
  return call->result >= 0 && ((const struct msghdr *)to_pointer(call->arguments[1]))->msg_controllen;
}

static inline bool awaits_futex(const struct kernel_call *call) {
  int operation = (int)call->arguments[1] & FUTEX_CMD_MASK;
  return call->number == SYS_futex && (operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET);
}

static inline bool waits_with_own_mask(long number) {
  return number == SYS_ppoll || number == SYS_pselect6 || number == SYS_epoll_pwait || number == SYS_epoll_pwait2 ||
         number == SYS_rt_sigsuspend;
}

/* Whether a signal's handler makes it fail, whatever that handler's flags are. */
static inline bool never_restarts(const struct kernel_call *call) {
  long number = call->number;
  return awaits_readiness(number) || is_sleep(number) || number == SYS_pause || number == SYS_rt_sigsuspend ||
         number == SYS_rt_sigtimedwait || number == SYS_close || number == SYS_semop || number == SYS_semtimedop ||
         number == SYS_msgrcv || number == SYS_msgsnd || (number == SYS_futex && call->arguments[3]);
}

#endif
