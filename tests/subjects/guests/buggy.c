/* Guests whose recorded run passes, though another order or a fault would break it; unless MENDED is set. */
#include "guest.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/wait.h>

static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER, second = PTHREAD_MUTEX_INITIALIZER;
static int seats;

static bool is_mended(void) {
  return getenv("MENDED");
}

static void run_pair(void *(*function)(void *)) {
  pthread_t one = start_thread(function, NULL), other = start_thread(function, &seats);
  pthread_join(one, NULL);
  pthread_join(other, NULL);
}

static void *book(void *is_late) {
  usleep(is_late ? 50000 : 100);
  pthread_mutex_lock(&first);
  bool has_seat = seats > 0;
  if (!is_mended()) {
    pthread_mutex_unlock(&first);
    pthread_mutex_lock(&first);
  }
  if (has_seat && --seats < 0)
    abort();
  pthread_mutex_unlock(&first);
  return NULL;
}

static void overbooking(void) {
  seats = 1;
  run_pair(book);
}

static void *take_both(void *is_late) {
  bool is_reversed = is_late && !is_mended();
  usleep(is_late ? 50000 : 100);
  pthread_mutex_lock(is_reversed ? &second : &first);
  pthread_mutex_lock(is_reversed ? &first : &second);
  pthread_mutex_unlock(&first);
  pthread_mutex_unlock(&second);
  return NULL;
}

static void deadlocking(void) {
  run_pair(take_both);
}

/* A child connects twice, and then sends a word on each connection in turn. */
static void accept_two(int connections[2]) {
  struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  int listener = socket(AF_INET, SOCK_STREAM, 0);
  MUST(bind(listener, (void *)&address, size) == 0 && listen(listener, 2) == 0 &&
       getsockname(listener, (void *)&address, &size) == 0);
  if (fork() == 0) {
    for (int i = 0; i < 2; i++)
      MUST(connect(connections[i] = socket(AF_INET, SOCK_STREAM, 0), (void *)&address, size) == 0);
    for (int i = 0; i < 2; i++)
      MUST(usleep(50000) == 0 && write(connections[i], i ? "USE!" : "OPEN", 4) == 4);
    _exit(0);
  }
  for (int i = 0; i < 2; i++)
    while ((connections[i] = accept(listener, NULL, NULL)) < 0)
      continue;
}

static void read_word(int fd, char word[4]) {
  ssize_t size = read(fd, word, 4);
  for (ssize_t more = size; more > 0 && size < 4 && is_mended(); size += more)
    more = read(fd, word + size, (size_t)(4 - size));
  if (size > 0 && size < 4 && !is_mended())
    abort();
}

static void misordering(void) {
  int connections[2], epoll = epoll_create1(0);
  bool is_open = false;
  accept_two(connections);
  for (int i = 0; i < 2; i++)
    epoll_ctl(epoll, EPOLL_CTL_ADD, connections[i], &(struct epoll_event){EPOLLIN | EPOLLET, {.fd = connections[i]}});
  for (int left = 2; left; left--) {
    struct epoll_event ready;
    char word[4] = "";
    MUST(epoll_wait(epoll, &ready, 1, -1) == 1);
    read_word(ready.data.fd, word);
    close(ready.data.fd);
    is_open |= *word == 'O';
    if (!is_open && !is_mended())
      abort();
  }
  wait(NULL);
}

static void reading_short(void) {
  int connections[2];
  accept_two(connections);
  read_word(connections[0], (char[4]){0});
  read_word(connections[1], (char[4]){0});
  wait(NULL);
}

static void filling_the_disk(void) {
  int fd = open("journal", O_WRONLY | O_CREAT, 0600);
  if (write(fd, "entry\n", 6) < 0 && errno == ENOSPC && !is_mended())
    abort();
  close(fd);
}

const struct guest buggy_guests[] = {{"overbooking", overbooking},           {"deadlocking", deadlocking},
                                     {"misordering", misordering},           {"reading-short", reading_short},
                                     {"filling-the-disk", filling_the_disk}, {0}};
