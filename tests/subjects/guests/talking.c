/* Guests with no bug, whose threads talk through pipes and counters: each job is handed over exactly once, in order. */
#include "guest.h"

#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#define JOBS 200
#define SENDERS 2
#define RELAYS 3

static int jobs[2], results[2], done, handled;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t finished = PTHREAD_COND_INITIALIZER;

/* Then a thread that is woken often runs before the call that woke it has returned. */
static void share_one_core(void) {
  cpu_set_t cores;
  CPU_ZERO(&cores);
  CPU_SET(sched_getcpu(), &cores);
  MUST(sched_setaffinity(0, sizeof cores, &cores) == 0);
}

static void *work(void *unused) {
  for (int job, expected = 0; read(jobs[0], &job, sizeof job) == sizeof job; expected++) {
    MUST(job == expected && eventfd_write(done, 1) == 0);
    pthread_mutex_lock(&lock);
    handled++;
    pthread_cond_signal(&finished);
    pthread_mutex_unlock(&lock);
  }
  return NULL;
}

static void hand_over(int backlog) {
  handled = 0;
  MUST(pipe(jobs) == 0 && (done = eventfd(0, EFD_NONBLOCK)) >= 0);
  int copy = dup(jobs[1]);
  pthread_t worker = start_thread(work, NULL);
  uint64_t total = 0;
  for (int job = 0; job < JOBS; job++) {
    MUST(write(job % 2 ? copy : jobs[1], &job, sizeof job) == sizeof job);
    for (eventfd_t count; job % 5 == 4 && (int)total <= job - backlog; total += count)
      MUST(poll(&(struct pollfd){done, POLLIN}, 1, -1) == 1 && eventfd_read(done, &count) == 0 &&
           total + count <= (uint64_t)job + 1);
  }
  pthread_mutex_lock(&lock);
  while (handled < JOBS)
    pthread_cond_wait(&finished, &lock);
  pthread_mutex_unlock(&lock);
  close(jobs[1]);
  close(copy);
  pthread_join(worker, NULL);
  close(jobs[0]);
  close(done);
}

static void handing_over(void) {
  share_one_core();
  hand_over(2);
}

static void lagging(void) {
  hand_over(JOBS / 4);
}

/* ---- Several threads write to one pipe, and several read it. ---- */

static bool checks_order;

static void *send_jobs(void *first) {
  for (int job = *(const int *)first; job < JOBS; job += SENDERS) {
    MUST(write(jobs[1], &job, sizeof job) == sizeof job);
    if (job % 16 < SENDERS)
      usleep(100);
  }
  return NULL;
}

static void *relay(void *unused) {
  for (int job, least[SENDERS] = {0}; read(jobs[0], &job, sizeof job) == sizeof job; least[job % SENDERS] = job + 1)
    MUST((!checks_order || job >= least[job % SENDERS]) && write(results[1], &job, sizeof job) == sizeof job);
  return NULL;
}

static void pass_through_pool(int most_at_once) {
  static const int firsts[SENDERS] = {0, 1};
  pthread_t threads[SENDERS + RELAYS];
  bool has_come[JOBS] = {0};
  MUST(pipe(jobs) == 0);
  for (int i = 0; i < SENDERS + RELAYS; i++)
    threads[i] = i < RELAYS ? start_thread(relay, NULL) : start_thread(send_jobs, (void *)&firsts[i - RELAYS]);
  for (int left = JOBS, batch[JOBS]; left;) {
    int count = (int)(read(results[0], batch, sizeof batch) / (ssize_t)sizeof *batch);
    MUST(count > 0 && count <= most_at_once);
    for (left -= count; count--; has_come[batch[count]] = true)
      MUST(!has_come[batch[count]]);
  }
  close(jobs[1]);
  for (int i = 0; i < SENDERS + RELAYS; i++)
    pthread_join(threads[i], NULL);
  close(jobs[0]);
  close(results[0]);
  close(results[1]);
}

static void pooling(void) {
  MUST(pipe(results) == 0);
  pass_through_pool(JOBS);
}

static void pooling_in_order(void) {
  checks_order = true;
  share_one_core();
  pooling();
}

static void pooling_packets(void) {
  share_one_core();
  MUST(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, results) == 0);
  pass_through_pool(1);
}

const struct guest talking_guests[] = {{"handing-over", handing_over},
                                       {"lagging", lagging},
                                       {"pooling", pooling},
                                       {"pooling-in-order", pooling_in_order},
                                       {"pooling-packets", pooling_packets},
                                       {0}};
