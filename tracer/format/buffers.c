#include "tracer/format/buffers.h"

#include "core/outside/own_calls.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

_Static_assert(sizeof(struct buffers) <= MAIN_RING_BYTES, "the header ends before the ring of main's details");

bool tb__note_send(int socket, enum note_kind kind, pid_t pid, int64_t value, const char *text, int flags) {
  struct note note = {.kind = kind, .pid = pid, .value = value};
  size_t length = text ? strnlen(text, sizeof note.text - 1) : 0;
  if (length)
    memcpy(note.text, text, length);
  return TEMP_FAILURE_RETRY(send(socket, &note, offsetof(struct note, text) + length, flags | MSG_NOSIGNAL)) > 0;
}

union one_descriptor {
  struct cmsghdr header;
  char bytes[CMSG_SPACE(sizeof(int))];
};

bool tb__note_send_file(int socket, enum note_kind kind, pid_t pid, int64_t value, int fd, int flags) {
  struct note note = {.kind = kind, .pid = pid, .value = value};
  union one_descriptor control = {.header = {CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS}};
  struct msghdr message = {.msg_iov = &(struct iovec){&note, offsetof(struct note, text)},
                           .msg_iovlen = 1,
                           .msg_control = &control,
                           .msg_controllen = fd < 0 ? 0 : sizeof control};
  memcpy(control.bytes + CMSG_LEN(0), &fd, sizeof fd);
  return OWN_CALL(sendmsg, socket, (long)&message, flags | MSG_NOSIGNAL) > 0;
}

bool tb__note_receive_file(int socket, struct note *note, int flags, int *fd) {
  union one_descriptor control = {0};
  struct msghdr message = {.msg_iov = &(struct iovec){note, sizeof *note - 1},
                           .msg_iovlen = 1,
                           .msg_control = &control,
                           .msg_controllen = sizeof control};
  *note = (struct note){0};
  ssize_t size = TEMP_FAILURE_RETRY(recvmsg(socket, &message, flags | MSG_CMSG_CLOEXEC));
  *fd = -1;
  if (size > 0 && control.header.cmsg_type == SCM_RIGHTS && control.header.cmsg_len == CMSG_LEN(sizeof *fd))
    memcpy(fd, control.bytes + CMSG_LEN(0), sizeof *fd);
  if (size == 0)
    errno = 0;
  return size > 0;
}

bool tb__note_receive(int socket, struct note *note, int flags) {
  AUTO_CLOSE int unwanted = -1;
  return tb__note_receive_file(socket, note, flags, &unwanted);
}

uint64_t tb__file_key(const struct stat *info) {
  return blend(blend(blend(info->st_dev, info->st_ino), (uint64_t)info->st_size),
               (uint64_t)(info->st_mtim.tv_sec * SECOND + info->st_mtim.tv_nsec)) >>
         1;
}

void tb__floor_raise(struct buffers *buffers, uint64_t floor) {
  uint64_t present = atomic_load(&buffers->floor);
  while ((present & ~FLOOR_GATE) < floor &&
         !atomic_compare_exchange_weak(&buffers->floor, &present, floor | (present & FLOOR_GATE)))
    continue;
}

bool tb__request_post(struct buffers *buffers, enum request request) {
  uint32_t present = atomic_load(&buffers->request);
  while (present != REQUEST_END && !atomic_compare_exchange_weak(&buffers->request, &present, request))
    continue;
  syscall(SYS_futex, &buffers->request, FUTEX_WAKE, 1, NULL, NULL, 0);
  return present != REQUEST_END;
}

void tb__request_answered(struct buffers *buffers) {
  atomic_compare_exchange_strong(&buffers->request, &(uint32_t){REQUEST_TAKEN}, REQUEST_NONE);
}

enum request tb__request_try_take(struct buffers *buffers) {
  uint32_t present = atomic_load(&buffers->request);
  return present == REQUEST_END ||
                 (present && atomic_compare_exchange_strong(&buffers->request, &present, REQUEST_TAKEN))
             ? present
             : REQUEST_NONE;
}

enum request tb__request_take(struct buffers *buffers) {
  tb__request_answered(buffers);
  for (;;) {
    enum request request = tb__request_try_take(buffers);
    if (request != REQUEST_NONE)
      return request;
    /* With a time limit, a signal ends the wait. ThreadSanitizer runs its handler only at a call that it knows. */
    if (syscall(SYS_futex, &buffers->request, FUTEX_WAIT, REQUEST_NONE, &(struct timespec){.tv_sec = 3600}, NULL, 0) !=
            0 &&
        tb__is_sanitized())
      tb__sleep(0);
  }
}

size_t tb__buffers_file_size(void) {
  return (1 + (size_t)WORKERS_MAX * STREAMS) * RING_BYTES;
}

static struct {
  char *start;
  size_t size;
} segment;

/* The attachment is only there to be remapped. Neither mlockall nor a core dump is to touch all of it. */
bool tb__buffers_attach(int fd) {
  struct stat info;
  int id;
  if (fstat(fd, &info) != 0 || info.st_size != sizeof id)
    return true;
  void *memory = pread(fd, &id, sizeof id, 0) == sizeof id ? shmat(id, NULL, 0) : MAP_FAILED;
  if (memory == MAP_FAILED)
    return false;
  segment.start = memory;
  segment.size = tb__buffers_file_size();
  return mprotect(memory, segment.size, PROT_NONE) == 0 && madvise(memory, segment.size, MADV_DONTDUMP) == 0;
}

void *tb__buffers_segment(void) {
  return segment.start;
}

void tb__buffers_detach(size_t kept) {
  if (segment.size <= kept)
    return;
  munmap(segment.start + kept, segment.size - kept);
  segment.start = kept ? segment.start : NULL;
  segment.size = kept;
}

/* To remap no bytes of a shared mapping makes a second one. */
static void *map_from_segment(void *place, size_t size, size_t offset) {
  void *memory = mremap(segment.start + offset, 0, size, MREMAP_MAYMOVE | (place ? MREMAP_FIXED : 0), place);
  return memory != MAP_FAILED && mprotect(memory, size, PROT_READ | PROT_WRITE) == 0 ? memory : MAP_FAILED;
}

static void *map(void *place, size_t size, int fd, size_t offset) {
  void *memory = segment.start ? map_from_segment(place, size, offset)
                               : mmap(place, size, PROT_READ | PROT_WRITE, MAP_SHARED | (place ? MAP_FIXED : 0), fd,
                                      (off_t)offset);
  if (memory == MAP_FAILED)
    return NULL;
  OWN_CALL(madvise, (long)memory, (long)size, MADV_DONTFORK);
  return memory;
}

void *tb__buffers_map_part(int fd, size_t offset, size_t size) {
  return map(NULL, size, fd, offset);
}

struct buffers *tb__buffers_map(int fd) {
  return map(NULL, RING_BYTES, fd, 0);
}

uint8_t *tb__ring_map(int fd, unsigned worker, enum stream stream) {
  size_t offset = (1 + (size_t)worker * STREAMS + stream) * RING_BYTES;
  uint8_t *ring = mmap(NULL, 2 * RING_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (ring == MAP_FAILED)
    return NULL;
  if (map(ring, RING_BYTES, fd, offset) && map(ring + RING_BYTES, RING_BYTES, fd, offset))
    return ring;
  tb__ring_unmap(ring);
  return NULL;
}

void tb__ring_unmap(uint8_t *ring) {
  if (ring)
    munmap(ring, 2 * RING_BYTES);
}
