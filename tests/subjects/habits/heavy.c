/* Habits that replay exactly, and need main, other processes or the loader. */
#include "habit.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <locale.h>
#include <mqueue.h>
#include <net/if.h>
#include <netdb.h>
#include <pthread.h>
#include <pwd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <turnback.h>

static char setting[64];
static FILE *log_file;

static void read_settings(void) {
  FILE *file = fopen("settings", "re");
  MUST(file && fgets(setting, sizeof setting, file) && fclose(file) == 0);
  srandom(time(NULL) + getpid());
}

static uint64_t use_settings(struct visit visit) {
  return hash_text(setting) + random();
}

static void open_log(void) {
  MUST(log_file = fopen("service.log", "we"));
}

static uint64_t write_log(struct visit visit) {
  fprintf(log_file, "walker %d takes step %d\n", visit.walker, visit.step);
  MUST(visit.step % 7 || fflush(visit.walker ? log_file : NULL) == 0);
  return ftell(log_file);
}

static uint64_t hash_every_address(struct visit visit) {
  static _Thread_local int of_thread;
  *visit.own = *visit.own ? *visit.own : malloc(100);
  const void *places[] = {&visit, &of_thread, setting, *visit.own, visit.own, stdout, &errno};
  return hash_bytes(places, sizeof places);
}

static uint64_t call_plugin(struct visit visit) {
  if (visit.step < 20)
    return 0;
  *visit.own = *visit.own ? *visit.own : dlopen("./plugin.so", RTLD_NOW);
  MUST(*visit.own);
  return ((uint64_t(*)(void))dlsym(*visit.own, "plugin_value"))();
}

static uint64_t look_up_names(struct visit visit) {
  struct addrinfo *found;
  struct passwd entry, *user;
  char room[1024];
  MUST(getpwuid_r(0, &entry, room, sizeof room, &user) == 0 && user);
  MUST(getaddrinfo("localhost", "80", &(struct addrinfo){.ai_family = AF_INET}, &found) == 0);
  uint64_t hash = hash_text(user->pw_dir) + hash_bytes(found->ai_addr, found->ai_addrlen);
  freeaddrinfo(found);
  return hash;
}

/* Every hundredth look-up tries the name service's daemon again, whichever thread makes it. */
static uint64_t look_up_many(struct visit visit) {
  uint64_t hash = 0;
  for (int i = 0; i < 20; i++)
    hash += look_up_names(visit);
  return hash;
}

static uint64_t list_interfaces(struct visit visit) {
  struct ifreq room[16] = {0};
  struct ifconf list = {sizeof room, {.ifcu_req = room}};
  int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  MUST(ioctl(fd, SIOCGIFCONF, &list) == 0 && list.ifc_len > 0 && close(fd) == 0);
  return hash_bytes(room, list.ifc_len);
}

static uint64_t use_queue(struct visit visit) {
  char name[32];
  long sent = clock(), received = 0;
  unsigned priority = 0;
  snprintf(name, sizeof name, "/habits-%d-%d", getpid(), visit.walker);
  mqd_t queue = mq_open(name, O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = sizeof sent});
  MUST(queue >= 0 && mq_unlink(name) == 0 && mq_send(queue, (char *)&sent, sizeof sent, 3) == 0);
  MUST(mq_receive(queue, (char *)&received, sizeof received, &priority) > 0 && mq_close(queue) == 0);
  return received + priority;
}

static uint64_t hash_environment(struct visit visit) {
  uint64_t hash = 0;
  for (char **entry = environ; *entry; entry++)
    hash = scramble(hash + hash_text(*entry));
  return hash;
}

static void choose_locale(void) {
  MUST(setlocale(LC_ALL, "C.UTF-8"));
}

static uint64_t convert_text(struct visit visit) {
  char from[] = "caf\xc3\xa9", to[16] = "", *in = from, *out = to;
  iconv_t converter = iconv_open("ISO-8859-15", "UTF-8");
  MUST((intptr_t)converter != -1 && iconv(converter, &in, &(size_t){strlen(from)}, &out, &(size_t){sizeof to}) == 0);
  iconv_close(converter);
  return hash_text(to) + mbstowcs(NULL, from, 0);
}

static uint64_t read_child(struct visit visit) {
  char line[64] = "";
  if (visit.step % 20)
    return 0;
  FILE *child = popen("echo $$", "re"); /* NOLINT(cert-env33-c) */
  MUST(child && fgets(line, sizeof line, child) && pclose(child) == 0);
  return hash_text(line);
}

static void become_daemon(void) {
  MUST(daemon(1, 1) == 0);
}

static void stay_as_supervisor(void) {
  int status;
  pid_t child = fork();
  if (child)
    exit(waitpid(child, &status, 0) == child ? WEXITSTATUS(status) : 1);
}

static uint64_t own_id(struct visit visit) {
  return getpid();
}

static _Atomic int forks_seen;

static void note_fork(void) {
  forks_seen++;
}

static void watch_forks(void) {
  pthread_atfork(note_fork, NULL, NULL);
  pid_t child = fork();
  if (!child)
    _exit(0);
  waitpid(child, NULL, 0);
}

static uint64_t count_forks(struct visit visit) {
  MUST(forks_seen == 1);
  return 1;
}

/* Neither the gaps, nor the handles, nor the rest of the block have a value that anyone set. */
static uint64_t leave_garbage(struct visit visit) {
  struct untidy {
    char letter;
    long number;
    short other;
    tb_ref self;
    char name[40];
  } made, *kept = malloc(200);
  made.letter = 'a';
  made.number = made.other = (short)visit.step;
  made.self = tb_self();
  snprintf(made.name, sizeof made.name, "%ld", (long)time(NULL));
  __asm__("" : : "r"(&made) : "memory");
  memcpy(kept, &made, sizeof made);
  free(*visit.own);
  *visit.own = kept;
  return hash_text(kept->name);
}

/* The mapping moves as it grows, and each step reads all that the earlier ones wrote. */
static uint64_t grow_mapped_file(struct visit visit) {
  static int fd;
  static char *bytes;
  size_t size = ((size_t)visit.step + 1) * 4096;
  if (visit.walker)
    return 0;
  if (!bytes) {
    MUST(ftruncate(fd = open("grows", O_RDWR | O_CREAT | O_CLOEXEC, 0600), (off_t)size) == 0);
    bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  }
  MUST(ftruncate(fd, (off_t)size + 4096) == 0 &&
       (bytes = mremap(bytes, size, size + 4096, MREMAP_MAYMOVE)) != MAP_FAILED);
  bytes[size] = (char)(1 + random() % 100);
  return hash_bytes(bytes, size + 4096);
}

const struct habit heavy_habits[] = {{"settings", use_settings, read_settings},
                                     {"log-file", write_log, open_log},
                                     {"every-address", hash_every_address},
                                     {"growing-map", grow_mapped_file},
                                     {"plugin", call_plugin},
                                     {"names", look_up_many},
                                     {"interfaces", list_interfaces},
                                     {"queue", use_queue},
                                     {"environment", hash_environment},
                                     {"locale", convert_text, choose_locale},
                                     {"popen", read_child},
                                     {"daemon", own_id, become_daemon},
                                     {"supervisor", own_id, stay_as_supervisor},
                                     {"fork-handler", count_forks, watch_forks},
                                     {"garbage", leave_garbage},
                                     {0}};
