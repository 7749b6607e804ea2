#include "core/io/readers.h"

#include "core/sched/parking.h"

#include <errno.h>
#include <sys/epoll.h>
#include <unistd.h>

#define EVENTS_AT_ONCE 64
#define DOZE_MILLISECONDS 1
#define DENSE_READS 16 /* in that time */

static struct {
  pthread_mutex_t lock; /* guards the readers, and the next three */
  char bytes[READ_BYTES];
  unsigned reads;
  bool workers_have_come;
  /* The I/O thread's. */
  int epoll;
  uv_poll_t poll;
  uv_timer_t doze;
  uv_async_t alarm;
  uint64_t counted_since;
  _Atomic unsigned listed; /* orders nothing */
  _Atomic bool dozes;      /* orders nothing: the timer makes up for an alarm that is missed */
} readers = {PTHREAD_MUTEX_INITIALIZER};

static void rouse(void) {
  if (atomic_load_explicit(&readers.dozes, memory_order_relaxed))
    uv_async_send(&readers.alarm);
}

static void unlist(struct socket_reader *reader) {
  if (!reader->is_listed)
    return;
  epoll_ctl(readers.epoll, EPOLL_CTL_DEL, reader->fd, NULL);
  reader->is_listed = false;
  readers.listed--;
}

/* False if it has ended. Its socket then stays readable. */
static bool read_from(struct socket_reader *reader) {
  ssize_t size = reader->error ? 0 : read(reader->fd, readers.bytes, sizeof readers.bytes);
  if (size > 0 && !reader->take(reader->device, reader->source, readers.bytes, (size_t)size))
    unlist(reader);
  else if (size <= 0 && !reader->error && (!size || (errno != EAGAIN && errno != EINTR)))
    reader->error = size ? -errno : UV_EOF;
  readers.reads += size > 0;
  return !reader->error;
}

static bool read_for_worker(void) {
  struct epoll_event events[EVENTS_AT_ONCE];
  if (tb__devices_are_parents || !atomic_load_explicit(&readers.listed, memory_order_relaxed) ||
      pthread_mutex_trylock(&readers.lock) != 0)
    return false;
  int error = errno, count = epoll_pwait(readers.epoll, events, EVENTS_AT_ONCE, 0, NULL);
  readers.workers_have_come = true;
  for (int i = 0; i < count; i++)
    if (!read_from(events[i].data.ptr))
      rouse();
  pthread_mutex_unlock(&readers.lock);
  errno = error; /* the next turn may look at what the last one left there */
  return count > 0;
}

/* Whether to leave the reading to the workers. It is asked with the lock held. */
static bool workers_keep_up(void) {
  uint64_t now = uv_hrtime(), periods = (now - readers.counted_since) / (DOZE_MILLISECONDS * MILLISECOND);
  if (!periods)
    return readers.dozes;
  bool keep_up = readers.workers_have_come && readers.reads >= DENSE_READS * periods;
  readers.counted_since = now;
  readers.reads = 0;
  readers.workers_have_come = false;
  return keep_up;
}

static void on_readable(uv_poll_t *poll, int status, int flags);

static void wake_up(uv_async_t *alarm) {
  readers.dozes = false;
  uv_timer_stop(&readers.doze);
  uv_poll_start(&readers.poll, UV_READABLE, on_readable);
}

static void on_doze_over(uv_timer_t *timer) {
  bool dozes_on = true; /* if a worker is reading right now */
  if (pthread_mutex_trylock(&readers.lock) == 0) {
    dozes_on = workers_keep_up();
    pthread_mutex_unlock(&readers.lock);
  }
  if (!dozes_on)
    wake_up(NULL);
}

static void on_readable(uv_poll_t *poll, int status, int flags) {
  struct epoll_event events[EVENTS_AT_ONCE];
  size_t ended = 0;
  pthread_mutex_lock(&readers.lock);
  int count = epoll_pwait(readers.epoll, events, EVENTS_AT_ONCE, 0, NULL);
  for (int i = 0; i < count; i++)
    if (!read_from(events[i].data.ptr))
      unlist((events[ended++] = events[i]).data.ptr);
  readers.dozes = workers_keep_up();
  pthread_mutex_unlock(&readers.lock);
  for (size_t i = 0; i < ended; i++) {
    const struct socket_reader *reader = events[i].data.ptr;
    reader->end(reader->device, reader->error);
  }
  if (!readers.dozes)
    return;
  uv_poll_stop(poll);
  uv_timer_start(&readers.doze, on_doze_over, DOZE_MILLISECONDS, DOZE_MILLISECONDS);
}

static int open_readers(void) {
  static const struct idle_work work = {read_for_worker, rouse};
  if (readers.poll.loop)
    return 0;
  if ((readers.epoll = epoll_create1(EPOLL_CLOEXEC)) < 0)
    return -errno;
  uv_poll_init(tb__device_loop(), &readers.poll, readers.epoll);
  uv_timer_init(tb__device_loop(), &readers.doze);
  uv_async_init(tb__device_loop(), &readers.alarm, wake_up);
  wake_up(NULL);
  atomic_store(&tb__parking.idle_work, &work);
  return 0;
}

int tb__reader_start(struct socket_reader *reader, int fd) {
  int error = open_readers();
  pthread_mutex_lock(&readers.lock);
  if (!error && !reader->is_listed) {
    reader->fd = fd;
    reader->source = reader->device->source;
    error = epoll_ctl(readers.epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {reader}}) == 0 ? 0 : -errno;
    readers.listed += reader->is_listed = !error;
  }
  pthread_mutex_unlock(&readers.lock);
  return error;
}

void tb__reader_stop(struct socket_reader *reader) {
  pthread_mutex_lock(&readers.lock);
  unlist(reader);
  pthread_mutex_unlock(&readers.lock);
}
