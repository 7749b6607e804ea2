#include "replay/inspect/call_text.h"

#include "replay/inspect/constants.h"
#include "replay/protocol/answers.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/un.h>

#define SHOWN_BYTES (tb__runtime.is_guest ? 256 : 32) /* a guest has nothing else to show */
#define SHOWN_PATH_BYTES 200
#define SHOWN_ITEMS 4

static struct {
  char bytes[8192];
  size_t length;
} text;

static PRINTF(1, 2) void add(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  int length = vsnprintf(text.bytes + text.length, sizeof text.bytes - text.length, format, arguments);
  va_end(arguments);
  text.length = smaller(text.length + (size_t)length, sizeof text.bytes - 1);
}

static void add_quoted(const void *bytes, size_t size, size_t most) {
  static const char special[] = "\n\r\t\"\\", written[] = "nrt\"\\";
  add("\"");
  for (const unsigned char *at = bytes; at < (const unsigned char *)bytes + smaller(size, most); at++)
    if (*at && strchr(special, *at))
      add("\\%c", written[strchr(special, *at) - special]);
    else
      add(*at >= ' ' && *at <= '~' ? "%c" : "\\%03o", *at);
  add(size > most ? "\"..." : "\"");
}

static void add_constants(unsigned value, const struct constants *constants) {
  const char *separator = "";
  for (const struct constant *choice = constants->choices; choice && choice->name && !*separator; choice++)
    if ((value & constants->choice_mask) == choice->value) {
      add("%s", choice->name);
      value &= ~constants->choice_mask;
      separator = "|";
    }
  for (const struct constant *flag = constants->flags; flag && flag->name; flag++)
    if ((value & flag->value) == flag->value) {
      add("%s%s", separator, flag->name);
      value &= ~flag->value;
      separator = "|";
    }
  if (value || !*separator)
    add("%s%#x", separator, value);
}

static void add_address(const struct sockaddr *address, size_t size) {
  char host[INET6_ADDRSTRLEN];
  const struct sockaddr_in *four = (const struct sockaddr_in *)address;
  const struct sockaddr_in6 *six = (const struct sockaddr_in6 *)address;
  const char *path = ((const struct sockaddr_un *)address)->sun_path;
  if (size >= sizeof *four && address->sa_family == AF_INET) {
    add("{AF_INET, %s:%d}", inet_ntop(AF_INET, &four->sin_addr, host, sizeof host), ntohs(four->sin_port));
  } else if (size >= sizeof *six && address->sa_family == AF_INET6) {
    add("{AF_INET6, [%s]:%d}", inet_ntop(AF_INET6, &six->sin6_addr, host, sizeof host), ntohs(six->sin6_port));
  } else if (size > sizeof(sa_family_t) && address->sa_family == AF_UNIX) {
    add("{AF_UNIX, ");
    add_quoted(path, *path ? strnlen(path, size - sizeof(sa_family_t)) : size - sizeof(sa_family_t), SHOWN_PATH_BYTES);
    add("}");
  } else {
    add("{...}");
  }
}

static void add_polled(const struct pollfd *polled, size_t count) {
  static const struct constant names[] = {CONSTANT(POLLIN),
                                          CONSTANT(POLLOUT),
                                          CONSTANT(POLLPRI),
                                          CONSTANT(POLLERR),
                                          CONSTANT(POLLHUP),
                                          CONSTANT(POLLNVAL),
                                          {0}};
  static const struct constants events = {.flags = names};
  for (size_t i = 0; i < smaller(count, SHOWN_ITEMS); i++) {
    add("%s{fd=%d, events=", i ? ", " : "[", polled[i].fd);
    add_constants((uint16_t)polled[i].events, &events);
    add(", revents=");
    add_constants((uint16_t)polled[i].revents, &events);
    add("}");
  }
  add(!count ? "[]" : count > SHOWN_ITEMS ? ", ...]" : "]");
}

static void add_ready(const struct epoll_event *ready, size_t count) {
  static const struct constant names[] = {CONSTANT(EPOLLIN),
                                          CONSTANT(EPOLLOUT),
                                          CONSTANT(EPOLLPRI),
                                          CONSTANT(EPOLLERR),
                                          CONSTANT(EPOLLHUP),
                                          CONSTANT(EPOLLRDHUP),
                                          {0}};
  static const struct constants events = {.flags = names};
  for (size_t i = 0; i < smaller(count, SHOWN_ITEMS); i++) {
    add("%s{events=", i ? ", " : "[");
    add_constants(ready[i].events, &events);
    add(ready[i].data.u64 <= INT32_MAX ? ", data=%llu}" : ", data=%#llx}", (unsigned long long)ready[i].data.u64);
  }
  add(!count ? "[]" : count > SHOWN_ITEMS ? ", ...]" : "]");
}

static void add_struct(const struct kernel_call *call, const void *bytes, size_t size) {
  const struct stat *info = bytes;
  const struct timespec *time = bytes;
  const char *name = call->spec.name ? call->spec.name : "";
  if (size == sizeof *info && strstr(name, "stat"))
    add("{st_mode=%#o, st_size=%lld, ...}", info->st_mode, (long long)info->st_size);
  else if (size == sizeof *time && strncmp(name, "clock_get", strlen("clock_get")) == 0)
    add("{tv_sec=%lld, tv_nsec=%ld}", (long long)time->tv_sec, time->tv_nsec);
  else if (size == sizeof(int[2]))
    add("[%d, %d]", ((const int *)bytes)[0], ((const int *)bytes)[1]);
  else if (size == sizeof(int))
    add("[%d]", *(const int *)bytes);
  else
    add("{...}");
}

static void add_parts(const struct iovec *parts, size_t count, size_t size) {
  for (size_t i = 0; i < smaller(count, SHOWN_ITEMS); size -= smaller(size, parts[i++].iov_len)) {
    add(i ? ", " : "[");
    add_quoted(parts[i].iov_base, smaller(size, parts[i].iov_len), SHOWN_BYTES);
  }
  add(!count ? "[]" : count > SHOWN_ITEMS ? ", ...]" : "]");
}

/* False if only the pointer can be shown. */
static bool add_contents(const struct kernel_call *call, int place, bool filled) {
  const void *bytes = to_pointer(call->arguments[place]);
  const struct msghdr *message = bytes;
  struct argument_spec spec = call->spec.arguments[place];
  size_t next = place < 5 ? (size_t)call->arguments[place + 1] : 0;
  if (spec.kind == ARGUMENT_PATH)
    add_quoted(bytes, strlen(bytes), SHOWN_PATH_BYTES);
  else if (spec.kind == ARGUMENT_ADDRESS)
    add_address(bytes, (unsigned)next);
  else if (spec.kind == ARGUMENT_SENT)
    add_quoted(bytes, next, SHOWN_BYTES);
  else if (spec.kind == ARGUMENT_SENT_PARTS || (filled && spec.kind == ARGUMENT_READ_PARTS))
    add_parts(bytes, (unsigned)next, spec.kind == ARGUMENT_SENT_PARTS ? SIZE_MAX : (size_t)call->result);
  else if (spec.kind == ARGUMENT_SENT_MESSAGE || (filled && spec.kind == ARGUMENT_READ_MESSAGE))
    add_parts(message->msg_iov, message->msg_iovlen,
              spec.kind == ARGUMENT_SENT_MESSAGE ? SIZE_MAX : (size_t)call->result);
  else if (filled && spec.kind == ARGUMENT_READ && spec.size == 1)
    add_quoted(bytes, smaller(call->result, (unsigned)next), SHOWN_BYTES);
  else if (filled && spec.kind == ARGUMENT_READ && call->spec.name &&
           strncmp(call->spec.name, "epoll", strlen("epoll")) == 0)
    add_ready(bytes, (size_t)call->result);
  else if (filled && spec.kind == ARGUMENT_MEASURED && next && call->number != SYS_getsockopt)
    add_address(bytes, smaller(*(const socklen_t *)to_pointer(next), call->room));
  else if (filled && spec.kind == ARGUMENT_POLLED)
    add_polled(bytes, (unsigned)next);
  else if (filled && spec.kind == ARGUMENT_STRUCT)
    add_struct(call, bytes, spec.size);
  else
    return false;
  return true;
}

static bool is_file_lock(const struct kernel_call *call, int place) {
  int request = (int)call->arguments[1];
  return call->number == SYS_fcntl && place == 2 && call->arguments[2] && call->result != -EFAULT &&
         ((request >= F_GETLK && request <= F_SETLKW) || (request >= F_OFD_GETLK && request <= F_OFD_SETLKW));
}

static void add_file_lock(const struct flock *lock) {
  add("{l_type=%s, l_start=%lld, l_len=%lld}",
      lock->l_type == F_RDLCK   ? "F_RDLCK"
      : lock->l_type == F_WRLCK ? "F_WRLCK"
                                : "F_UNLCK",
      (long long)lock->l_start, (long long)lock->l_len);
}

static void add_argument(const struct kernel_call *call, int place, bool made) {
  long value = call->arguments[place];
  enum argument_kind kind = call->spec.arguments[place].kind;
  const struct constants *constants = tb__constants_for(call, place);
  if (constants)
    add_constants((unsigned)value, constants);
  else if (is_file_lock(call, place))
    add_file_lock(to_pointer(value));
  else if (kind == ARGUMENT_FOLDER && (int)value == AT_FDCWD)
    add("AT_FDCWD");
  else if (kind == ARGUMENT_INT || kind == ARGUMENT_ANY_INT || kind == ARGUMENT_FOLDER)
    add("%d", (int)value);
  else if (kind == ARGUMENT_LONG)
    add("%ld", value);
  else if (kind == ARGUMENT_FLAGS || kind == ARGUMENT_MODE || kind == ARGUMENT_ANY_MODE)
    add(kind == ARGUMENT_FLAGS ? "%#x" : "%#o", (unsigned)value);
  else if (!value)
    add("NULL");
  else if ((made && call->result == -EFAULT) || !add_contents(call, place, made && !has_failed(call->result)))
    add("%#lx", value);
}

/* An open has a mode only if it may make a file. */
static bool is_given(const struct kernel_call *call, int place) {
  enum argument_kind kind = call->spec.arguments[place].kind;
  return kind != ARGUMENT_NONE &&
         !(kind == ARGUMENT_ANY_MODE && !(call->arguments[place - 1] & (O_CREAT | (O_TMPFILE & ~O_DIRECTORY))));
}

const char *tb__call_text(const struct kernel_call *call, bool made) {
  text.length = 0;
  call->spec.name ? add("%s(", call->spec.name) : add("syscall_%ld(", call->number);
  for (int place = 0; place < 6 && is_given(call, place); place++) {
    add(place ? ", " : "%s", "");
    add_argument(call, place, made);
  }
  add(")");
  if (made && has_failed(call->result) && strerrorname_np((int)-call->result))
    add(" = -1 %s (%s)", strerrorname_np((int)-call->result), strerrordesc_np((int)-call->result));
  else if (made)
    add(call->number == SYS_mmap || call->number == SYS_mremap ? " = %#lx" : " = %ld", call->result);
  return text.bytes;
}

static void send_text(const struct replay_thread *thread, const char *words) {
  int error = errno;
  struct writer *out = tb__answer_begin(CONTROL_CALL);
  tb__write_number(out, thread->turn);
  tb__write_text(out, words);
  tb__answer_queue();
  errno = error;
}

void tb__call_text_kernel(const struct replay_thread *thread, const struct kernel_call *call) {
  send_text(thread, tb__call_text(call, true));
}

void tb__call_text_library(const struct replay_thread *thread, const tb_syscall *call, const tb_io *io, int64_t value) {
  if (!*call->name)
    return;
  const char *input = io->input;
  text.length = 0;
  add("%.*s(", SHOWN_PATH_BYTES, call->name);
  if (io->input_size)
    add_quoted(input, io->input_size - (strnlen(input, io->input_size) == io->input_size - 1), SHOWN_BYTES);
  add(") = %lld", (long long)value);
  send_text(thread, text.bytes);
}

void tb__call_text_end(struct replay_thread *thread) {
  if (thread->logged)
    send_text(thread, "");
  thread->logged = false;
}
