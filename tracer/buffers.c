#include "tracer/buffers.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

_Static_assert(sizeof(struct buffers) <= RING_BYTES, "the header takes the place of one ring");

bool tb__note_send(int socket, enum note_kind kind, pid_t pid, int64_t value, const char *text, int flags) {
  struct note note = {.kind = kind, .pid = pid, .value = value};
  size_t length = text ? strnlen(text, sizeof note.text - 1) : 0;
  if (length)
    memcpy(note.text, text, length);
  return TEMP_FAILURE_RETRY(send(socket, &note, offsetof(struct note, text) + length, flags | MSG_NOSIGNAL)) > 0;
}

bool tb__note_receive(int socket, struct note *note, int flags) {
  *note = (struct note){0};
  ssize_t size = TEMP_FAILURE_RETRY(recv(socket, note, sizeof *note - 1, flags));
  if (size == 0)
    errno = 0;
  return size > 0;
}

bool tb__request_post(struct buffers *buffers, enum request request) {
  uint32_t present = atomic_load(&buffers->request);
  while (present != REQUEST_END && !atomic_compare_exchange_weak(&buffers->request, &present, request))
    continue;
  syscall(SYS_futex, &buffers->request, FUTEX_WAKE, 1, NULL, NULL, 0);
  return present != REQUEST_END;
}

enum request tb__request_take(struct buffers *buffers) {
  for (;;) {
    uint32_t present = REQUEST_SNAPSHOT;
    if (atomic_compare_exchange_strong(&buffers->request, &present, REQUEST_NONE) || present != REQUEST_NONE)
      return present;
    /* With a time limit, a signal ends the wait. ThreadSanitizer runs its handler only at a call that it knows. */
    if (syscall(SYS_futex, &buffers->request, FUTEX_WAIT, REQUEST_NONE, &(struct timespec){.tv_sec = 3600}, NULL, 0) !=
        0)
      tb__sleep(0);
  }
}

size_t tb__buffers_file_size(void) {
  return (1 + (size_t)WORKERS_MAX * STREAMS) * RING_BYTES;
}

static void *map(void *place, size_t size, int fd, size_t offset) {
  void *memory = mmap(place, size, PROT_READ | PROT_WRITE, MAP_SHARED | (place ? MAP_FIXED : 0), fd, (off_t)offset);
  if (memory == MAP_FAILED)
    return NULL;
  madvise(memory, size, MADV_DONTFORK);
  return memory;
}

struct buffers *tb__buffers_map(int fd) {
  return map(NULL, sizeof(struct buffers), fd, 0);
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
