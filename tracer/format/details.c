#include "tracer/format/details.h"

#include "core/outside/simulation.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

struct call_head tb__call_head_read(struct reader *detail) {
  struct call_head head = {.number = tb__read_number(detail)};
  head.flags = (unsigned)tb__read_number(detail);
  tb__read_bytes(detail, &head.hash, sizeof head.hash);
  head.result = (int64_t)unzigzag(tb__read_number(detail));
  return head;
}

static void encode_head(struct call_head head, const uint32_t *sent, visit_bytes *add, void *context) {
  uint8_t bytes[(size_t)3 * VARINT_MAX + sizeof head.hash + sizeof *sent];
  uint8_t *at = mempcpy(put_varint(put_varint(bytes, head.number), head.flags), &head.hash, sizeof head.hash);
  at = put_varint(at, zigzag((uint64_t)head.result));
  at = sent ? mempcpy(at, sent, sizeof *sent) : at;
  add(context, bytes, (size_t)(at - bytes));
}

/* The loader's folders depend on where the program is, and those in /proc on the ids of its threads. */
static uint64_t hash_path(uint64_t hash, const char *path, bool is_loaders) {
  if (is_loaders && strrchr(path, '/'))
    path = strrchr(path, '/') + 1;
  if (strncmp(path, "/proc/", strlen("/proc/")) != 0)
    return XXH3_64bits_withSeed(path, strlen(path), hash);
  for (; *path; path++)
    hash = *path >= '0' && *path <= '9' ? hash : blend(hash, (uint64_t)*path);
  return hash;
}

uint16_t tb__kernel_call_hash(const struct kernel_call *call) {
  uint64_t hash = (uint64_t)call->number;
  for (int place = 0; place < 6; place++) {
    enum argument_kind kind = call->spec.arguments[place].kind;
    uint64_t value = (uint64_t)call->arguments[place];
    if (kind == ARGUMENT_PATH && value && call->result != -EFAULT)
      hash = hash_path(hash, to_pointer(value), tb__kernel_call_is_loaders(call));
    else if (kind != ARGUMENT_NONE && kind < ARGUMENT_PATH)
      hash = blend(hash, kind == ARGUMENT_LONG ? value : (uint32_t)value);
  }
  return (uint16_t)hash;
}

/* stdio asks these of a stream once, and a replay may have used it sooner or later than the recorded run did. */
static bool asks_about_output(const struct kernel_call *call) {
  long number = call->number;
  return (number == SYS_fstat || number == SYS_newfstatat || number == SYS_ioctl || number == SYS_lseek) &&
         ((int)call->arguments[0] == STDOUT_FILENO || (int)call->arguments[0] == STDERR_FILENO);
}

unsigned tb__kernel_call_flags(const struct kernel_call *call) {
  bool maps_file = call->number == SYS_mmap && !(call->arguments[3] & MAP_ANONYMOUS);
  bool optional = (call->spec.traits & CALL_HARMLESS && !maps_file) || asks_about_output(call);
  return (optional ? CALL_IS_OPTIONAL : 0) | (tb__kernel_call_is_loaders(call) ? CALL_IS_LOADERS : 0);
}

static void hash_bytes(void *hash, void *bytes, size_t size) {
  *(uint64_t *)hash = XXH3_64bits_withSeed(bytes, size, *(uint64_t *)hash);
}

static uint32_t hash_sent(const struct kernel_call *call) {
  uint64_t hash = 0;
  tb__each_sent(call, hash_bytes, &hash);
  return (uint32_t)hash;
}

static bool sends(const struct kernel_call *call) {
  return call->spec.arguments[1].kind >= ARGUMENT_SENT && call->spec.arguments[1].kind <= ARGUMENT_SENT_MESSAGE;
}

void tb__kernel_call_encode(const struct kernel_call *call, unsigned more_flags, visit_bytes *add, void *context) {
  struct call_head head = {(uint64_t)call->number, tb__kernel_call_flags(call) | more_flags, tb__kernel_call_hash(call),
                           call->result};
  encode_head(head, sends(call) ? &(uint32_t){hash_sent(call)} : NULL, add, context);
  tb__each_output(call, add, context);
}

void tb__library_call_encode(const tb_syscall *call, const tb_io *io, uint16_t hash, int64_t value, visit_bytes *add,
                             void *context) {
  unsigned flags = (is_optional_call(call) ? CALL_IS_OPTIONAL : 0) | (call->simulate ? CALL_IS_SIMULABLE : 0) |
                   (call->nature_ == NATURE_FAULT ? CALL_IS_FAULT : 0);
  encode_head((struct call_head){value < 0 ? (unsigned)errno : 0, flags, hash, value}, NULL, add, context);
  if (io->output_size)
    add(context, io->output, io->output_size);
}

bool tb__kernel_call_fits(struct reader detail, const struct kernel_call *call) {
  struct call_head head = tb__call_head_read(&detail);
  struct kernel_call as_recorded = *call;
  as_recorded.result = head.result;
  return head.number == (uint64_t)call->number && head.hash == tb__kernel_call_hash(&as_recorded);
}

bool tb__kernel_call_sent_the_same(struct reader detail, const struct kernel_call *call, uint32_t *hash) {
  struct kernel_call as_recorded = *call;
  uint32_t recorded = 0;
  as_recorded.result = tb__call_head_read(&detail).result;
  return !sends(call) || !tb__read_bytes(&detail, &recorded, sizeof recorded) ||
         (*hash = hash_sent(&as_recorded)) == recorded;
}

static void fill_bytes(void *detail, void *bytes, size_t size) {
  tb__read_bytes(detail, bytes, size);
}

void tb__kernel_call_apply(struct reader *detail, struct kernel_call *call) {
  call->result = tb__call_head_read(detail).result;
  if (sends(call))
    tb__read_bytes(detail, &(uint32_t){0}, sizeof(uint32_t));
  tb__each_output(call, fill_bytes, detail);
}

int64_t tb__library_call_apply(struct reader detail, tb_io *io) {
  struct call_head head = tb__call_head_read(&detail);
  if ((io->output_size = smaller(io->output_size, (size_t)(detail.end - detail.at))))
    memcpy(io->output, detail.at, io->output_size);
  errno = (int)head.number;
  return head.result;
}

/* It is never 0, which stands for no output. */
uint64_t tb__hash_output(uint64_t hash, const void *bytes, size_t size) {
  return size ? XXH3_64bits_withSeed(bytes, size, hash) | 1 : hash;
}
