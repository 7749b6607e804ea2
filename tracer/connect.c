/* A recorded program's line to its recorder. */
#include "tracer/files.h"
#include "tracer/tracing.h"

#include <errno.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

struct tracing tb__tracing;

static int name_object(struct dl_phdr_info *object, size_t size, void *unused) {
  (void)size;
  (void)unused;
  if (strchr(object->dlpi_name, '/')) /* not the program itself, and not the vDSO */
    tb__note_send(tb__tracing.socket, NOTE_OBJECT, 0, object->dlpi_addr == getauxval(AT_BASE), object->dlpi_name, 0);
  return 0;
}

/* A fork does not have the buffers, and is not recorded. This also runs in forks of a restored clone, whose seam
 * is replay's and must stay. */
static void leave_in_child(void) {
  tb__tracing.forked |= tb__tracing.buffers != NULL;
  tb__tracing.buffers = NULL;
  if (tb__worker && !tb__worker->serial)
    tb__worker->seam = NULL;
}

static ino_t inode_of(int fd) {
  struct stat status;
  return fstat(fd, &status) == 0 ? status.st_ino : 0;
}

bool tb__tracing_has_descriptors(void) {
  return inode_of(tb__tracing.socket) == tb__tracing.socket_inode &&
         inode_of(tb__tracing.buffers_fd) == tb__tracing.buffers_inode;
}

void tb__tracing_lose(enum loss loss) {
  enum loss none = LOSS_NONE;
  atomic_compare_exchange_strong(&tb__tracing.buffers->loss, &none, loss);
  tb__request_post(tb__tracing.buffers, REQUEST_END);
}

bool tb__tracing_tell(enum note_kind kind, pid_t pid, int64_t value) {
  if (!tb__tracing_has_descriptors()) {
    tb__tracing_lose(LOSS_SOCKET_CLOSED);
    return false;
  }
  /* A worker must not block, and a full socket means that the recorder has been told already. */
  if (tb__note_send(tb__tracing.socket, kind, pid, value, NULL, kind == NOTE_LOOK ? MSG_DONTWAIT : 0) ||
      errno == EAGAIN)
    return true;

  tb__tracing_lose(LOSS_NO_RECORDER);
  return false;
}

void tb__tracing_connect(int socket, int buffers_fd) {
  struct tracing *tracing = &tb__tracing;
  tracing->socket = tb__move_aside(socket);
  tracing->buffers_fd = tb__move_aside(buffers_fd);
  tracing->socket_inode = inode_of(tracing->socket);
  tracing->buffers_inode = inode_of(tracing->buffers_fd);

  dl_iterate_phdr(name_object, NULL);
  struct note answer;
  AUTO_FREE char *features = tb__processor_features();
  if (!tb__note_send(tracing->socket, NOTE_HELLO, getpid(), BUFFERS_VERSION, features, 0) ||
      !tb__note_receive(tracing->socket, &answer, 0) || answer.kind != NOTE_WELCOME || !answer.pid)
    return;
  tracing->recorder = answer.pid;
  tracing->buffers = tb__buffers_map(tracing->buffers_fd);
  pthread_atfork(NULL, NULL, leave_in_child);
}
