/* Finds the buffers of a system call that has been made. */
#include "core/outside/kernel_call.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <net/if.h>
#include <sys/socket.h>

struct visitor {
  visit_bytes *visit;
  void *context;
};

static void offer(struct visitor visitor, void *bytes, size_t size) {
  if (bytes && size)
    visitor.visit(visitor.context, bytes, size);
}

static void offer_parts(struct visitor visitor, const struct iovec *parts, size_t count, size_t size) {
  for (size_t i = 0; i < count && size; size -= smaller(size, parts[i++].iov_len))
    offer(visitor, parts[i].iov_base, smaller(size, parts[i].iov_len));
}

static void offer_message(struct visitor visitor, struct msghdr *message, size_t name_room, size_t size) {
  offer(visitor, &message->msg_namelen, sizeof message->msg_namelen);
  offer(visitor, &message->msg_controllen, sizeof message->msg_controllen);
  offer(visitor, &message->msg_flags, sizeof message->msg_flags);
  offer(visitor, message->msg_name, smaller(message->msg_namelen, name_room));
  offer(visitor, message->msg_control, message->msg_controllen);
  offer_parts(visitor, message->msg_iov, message->msg_iovlen, size);
}

static void offer_messages(struct visitor visitor, const struct kernel_call *call, struct mmsghdr *messages,
                           bool read) {
  for (size_t i = 0; i < smaller(call->result, (unsigned)call->arguments[2]); i++) {
    offer(visitor, &messages[i].msg_len, sizeof messages[i].msg_len);
    if (read)
      offer_message(visitor, &messages[i].msg_hdr, call->room, messages[i].msg_len);
  }
}

/* The kernel fills a head, which may count what follows it. */
#define OFFER_WITH_TAIL(type, tail_bytes)   \
  do {                                      \
    struct type *head = data;               \
    offer(visitor, head, sizeof *head);     \
    offer(visitor, head + 1, (tail_bytes)); \
  } while (0)

/* These are the questions that services ask of their network cards. */
static void offer_ethtool(struct visitor visitor, void *data) {
  switch (*(const uint32_t *)data) {
  case ETHTOOL_GSET:
    return offer(visitor, data, sizeof(struct ethtool_cmd));
  case ETHTOOL_GDRVINFO:
    return offer(visitor, data, sizeof(struct ethtool_drvinfo));
  case ETHTOOL_GLINK:
    return offer(visitor, data, sizeof(struct ethtool_value));
  case ETHTOOL_GSSET_INFO:
    OFFER_WITH_TAIL(ethtool_sset_info, sizeof(uint32_t) * (size_t)__builtin_popcountll(head->sset_mask));
    return;
  case ETHTOOL_GSTRINGS:
    OFFER_WITH_TAIL(ethtool_gstrings, (size_t)head->len * ETH_GSTRING_LEN);
    return;
  case ETHTOOL_GSTATS:
    OFFER_WITH_TAIL(ethtool_stats, head->n_stats * sizeof(uint64_t));
    return;
  case ETHTOOL_GPERMADDR:
    OFFER_WITH_TAIL(ethtool_perm_addr, head->size);
    return;
  case ETHTOOL_GLINKSETTINGS:
    OFFER_WITH_TAIL(ethtool_link_settings,
                    head->link_mode_masks_nwords > 0 ? 3 * sizeof(uint32_t) * (size_t)head->link_mode_masks_nwords : 0);
    return;
  default:
    return;
  }
}

static size_t number_at(const struct kernel_call *call, int place) {
  return call->spec.arguments[place].kind == ARGUMENT_LONG ? (size_t)call->arguments[place]
                                                           : (unsigned)call->arguments[place];
}

static void offer_output(struct visitor visitor, const struct kernel_call *call, int place) {
  void *bytes = to_pointer(call->arguments[place]);
  size_t each = call->spec.arguments[place].size, result = (size_t)call->result;
  switch (call->spec.arguments[place].kind) {
  case ARGUMENT_READ:
    return offer(visitor, bytes, each * smaller(result, number_at(call, place + 1)));
  case ARGUMENT_ITEMS:
    return offer(visitor, bytes, each * smaller(result, number_at(call, place - 1)));
  case ARGUMENT_READ_PARTS:
    return offer_parts(visitor, bytes, number_at(call, place + 1), result);
  case ARGUMENT_READ_MESSAGE:
    return offer_message(visitor, bytes, call->room, result);
  case ARGUMENT_READ_MESSAGES:
  case ARGUMENT_SENT_MESSAGES:
    return offer_messages(visitor, call, bytes, call->spec.arguments[place].kind == ARGUMENT_READ_MESSAGES);
  case ARGUMENT_MEASURED: {
    socklen_t *length = to_pointer(call->arguments[place + 1]);
    offer(visitor, length, sizeof *length);
    return offer(visitor, bytes, length ? smaller(*length, call->room) : 0);
  }
  case ARGUMENT_POLLED:
    return offer(visitor, bytes, each * number_at(call, place + 1));
  case ARGUMENT_FD_SET:
    return offer(visitor, bytes, smaller((number_at(call, 0) + 63) / 64 * 8, call->room));
  case ARGUMENT_RESIDENCY:
    return offer(visitor, bytes, (number_at(call, place - 1) + 4095) / 4096);
  case ARGUMENT_BITS:
    return offer(visitor, bytes, (number_at(call, place + 1) + 62) / 64 * 8);
  case ARGUMENT_INTERFACES: {
    struct ifconf *list = bytes;
    offer(visitor, &list->ifc_len, sizeof list->ifc_len);
    return offer(visitor, list->ifc_buf, smaller((unsigned)list->ifc_len, call->room));
  }
  case ARGUMENT_ETHTOOL:
    return offer_ethtool(visitor, ((const struct ifreq *)bytes)->ifr_data);
  case ARGUMENT_STRUCT:
    return offer(visitor, bytes, each);
  default:
    return;
  }
}

/* A wait that is interrupted still says how much of its time was left. */
void tb__each_output(const struct kernel_call *call, visit_bytes *visit, void *context) {
  for (int place = 0; place < 6; place++) {
    enum argument_kind kind = call->spec.arguments[place].kind;
    if (kind >= ARGUMENT_READ && (!has_failed(call->result) || (call->result == -EINTR && kind == ARGUMENT_STRUCT)))
      offer_output((struct visitor){visit, context}, call, place);
  }
}

void tb__each_sent(const struct kernel_call *call, visit_bytes *visit, void *context) {
  struct visitor visitor = {visit, context};
  void *bytes = to_pointer(call->arguments[1]);
  const struct msghdr *message = bytes;
  if (call->result <= 0)
    return;
  if (call->spec.arguments[1].kind == ARGUMENT_SENT)
    offer(visitor, bytes, smaller(call->result, call->arguments[2]));
  else if (call->spec.arguments[1].kind == ARGUMENT_SENT_PARTS)
    offer_parts(visitor, bytes, number_at(call, 2), call->result);
  else if (call->spec.arguments[1].kind == ARGUMENT_SENT_MESSAGE)
    offer_parts(visitor, message->msg_iov, message->msg_iovlen, call->result);
}
