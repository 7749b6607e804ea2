/* Guests with no bug, which rely on the finer points of pipes, pairs of sockets, counters and their own signals. */
#include "guest.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>

#define WORDS 12

static int ends[2];
static _Atomic int sent, heard;

static void close_ends(void) {
  close(ends[0]);
  close(ends[1]);
}

static void *send_words(void *unused) {
  for (sent = 0; sent < WORDS; sent++)
    MUST(write(ends[1], &(int){sent}, sizeof(int)) == sizeof(int) && (sent % 3 || usleep(200) == 0));
  return NULL;
}

static void *send_and_hang_up(void *how) {
  send_words(NULL);
  if (strcmp(how, "shutdown") == 0)
    MUST(shutdown(ends[1], SHUT_WR) == 0);
  else
    MUST(strcmp(how, "close") == 0 ? close(ends[1]) == 0 : dup2(STDERR_FILENO, ends[1]) >= 0);
  return NULL;
}

static void read_until_hang_up(const char *how) {
  pthread_t sender = start_thread(send_and_hang_up, (void *)how);
  struct pollfd polled = {ends[0], POLLIN | POLLRDHUP};
  int count = 0;
  while (poll(&polled, 1, -1) == 1) {
    int size, words[WORDS];
    MUST(ioctl(ends[0], FIONREAD, &size) == 0);
    if (!size)
      break;
    MUST(polled.revents & POLLIN && read(ends[0], words, (size_t)size) == size);
    for (int i = 0; i < size / (int)sizeof(int); i++)
      MUST(words[i] == count++);
  }
  MUST(count == WORDS && polled.revents == (strcmp(how, "shutdown") == 0 ? POLLIN | POLLRDHUP : POLLHUP));
  pthread_join(sender, NULL);
  MUST(read(ends[0], &count, 1) == 0);
  close_ends();
}

static void *close_when_done(void *unused) {
  usleep(200);
  heard = 1;
  close(ends[1]);
  return NULL;
}

static void hanging_up(void) {
  MUST(pipe2(ends, O_NONBLOCK) == 0);
  read_until_hang_up("close");
  MUST(pipe2(ends, O_NONBLOCK) == 0);
  read_until_hang_up("dup2");
  MUST(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
  read_until_hang_up("shutdown");

  heard = 0;
  MUST(pipe(ends) == 0);
  pthread_t closer = start_thread(close_when_done, NULL);
  MUST(read(ends[0], &(char){0}, 1) == 0 && heard);
  pthread_join(closer, NULL);
  close(ends[0]);
}

static void being_refused(void) {
  static const char page[4096];
  signal(SIGPIPE, SIG_IGN);
  MUST(pipe2(ends, O_NONBLOCK) == 0);
  pthread_join(start_thread(send_words, NULL), NULL);
  for (int pages = 0; write(ends[1], page, sizeof page) > 0; pages++)
    MUST(pages < 1000);
  MUST(errno == EAGAIN && poll(&(struct pollfd){ends[1], POLLOUT}, 1, 0) == 0);
  close(ends[0]);
  MUST(write(ends[1], page, 1) < 0 && errno == EPIPE);
  close(ends[1]);
}

static void receiving_with_flags(void) {
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  pthread_t sender = start_thread(send_words, NULL);
  for (int count = 0, pair[2]; count < WORDS; count += 2)
    MUST(recv(ends[0], pair, sizeof pair, MSG_WAITALL) == sizeof pair && pair[0] == count && pair[1] == count + 1);
  pthread_join(sender, NULL);
  close_ends();

  MUST(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  sender = start_thread(send_words, NULL);
  for (char count = 0, first; count < WORDS; count++)
    MUST(recv(ends[0], NULL, 0, MSG_PEEK | MSG_TRUNC) == sizeof(int) && recv(ends[0], &first, 1, 0) == 1 &&
         first == count && usleep(50) == 0);
  pthread_join(sender, NULL);
  close_ends();
}

static void *count_up(void *unused) {
  for (int i = 0; i < WORDS; i++)
    MUST(writev(ends[0], &(struct iovec){&(uint64_t){2}, sizeof(uint64_t)}, 1) > 0 && usleep(100) == 0);
  return NULL;
}

static void counting_up(void) {
  eventfd_t count;
  MUST((ends[0] = eventfd(5, EFD_NONBLOCK)) >= 0);
  pthread_join(start_thread(count_up, NULL), NULL);
  MUST(eventfd_read(ends[0], &count) == 0 && count == 5 + 2 * WORDS);
  close(ends[0]);
}

/* ---- Signals ---- */

static void on_signal(int number) {
  heard++;
  if (write(ends[1], "", 1) != 1)
    _exit(9);
}

static void *send_signals(void *main_thread) {
  for (int i = 0; i < WORDS; i++) {
    MUST((i % 2 ? kill(getpid(), SIGUSR1) : pthread_kill(*(pthread_t *)main_thread, SIGUSR1)) == 0);
    while (heard <= i)
      usleep(100);
  }
  return NULL;
}

static void signalling_itself(void) {
  pthread_t self = pthread_self();
  heard = 0;
  MUST(pipe(ends) == 0 && signal(SIGUSR1, on_signal) != SIG_ERR);
  pthread_t sender = start_thread(send_signals, &self);
  for (int i = 0; i < WORDS; i++)
    MUST(read(ends[0], &(char){0}, 1) == 1);
  pthread_join(sender, NULL);
  MUST(heard == WORDS);
  close_ends();
}

/* ---- What cannot be simulated ---- */

static void writing_beside_a_child(void) {
  int counts[WORDS] = {0};
  MUST(pipe(ends) == 0);
  if (fork() == 0) {
    send_words(NULL);
    _exit(0);
  }
  pthread_t sender = start_thread(send_and_hang_up, "close");
  for (int word; read(ends[0], &word, sizeof word) == sizeof word;)
    counts[word]++;
  for (int i = 0; i < WORDS; i++)
    MUST(counts[i] == 2);
  pthread_join(sender, NULL);
  close(ends[0]);
  wait(NULL);
}

static void passing_a_descriptor(void) {
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = "";
  struct msghdr message = {NULL, 0, &(struct iovec){&(char){0}, 1}, 1, control, sizeof control};
  MUST(pipe(ends) == 0);
  pthread_join(start_thread(send_words, NULL), NULL);
  close_ends();
  MUST(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  *(struct cmsghdr *)control = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
  MUST(sendmsg(ends[1], &message, 0) == 1 && recvmsg(ends[0], &message, 0) == 1 && message.msg_controllen);
  close_ends();
}

const struct guest exacting_guests[] = {{"hanging-up", hanging_up},
                                        {"being-refused", being_refused},
                                        {"receiving-with-flags", receiving_with_flags},
                                        {"counting-up", counting_up},
                                        {"signalling-itself", signalling_itself},
                                        {"writing-beside-a-child", writing_beside_a_child},
                                        {"passing-a-descriptor", passing_a_descriptor},
                                        {0}};
