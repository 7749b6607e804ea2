/* A node's file: records that are only ever appended, each with a checksum. To read them in order gives the term, the
 * vote and the log.
 *
 * A node makes no attempt to go on after an error of the disk, since it cannot know what the file then holds. It fails,
 * and its next life reads the file. */
#include "node.h"

#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct record {
  int term, voted_for;
  int index;          /* 0: the log stays as it is */
  struct entry entry; /* with which the log ends, at that index; or it ends before there, if its term is 0 */
  uint32_t checksum;
};

/* FNV-1a, which is not 0 for a record of zeros. */
static uint32_t checksum_of(const struct record *record) {
  uint32_t hash = 2166136261U;
  unsigned char bytes[offsetof(struct record, checksum)];
  memcpy(bytes, record, sizeof bytes);
  for (size_t i = 0; i < sizeof bytes; i++)
    hash = (hash ^ bytes[i]) * 16777619U;
  return hash;
}

static bool fail(const char *what) {
  char reason[128];
  snprintf(reason, sizeof reason, "cannot %s its file: %s", what, strerror(errno));
  tb_fail(reason);
  return false;
}

static void change_log(struct node *node, int index, struct entry entry) {
  if (!(node->log = reallocarray(node->log, (size_t)index + 1, sizeof *node->log)))
    abort();
  node->log[index] = entry;
  node->last_index = entry.term || !index ? index : index - 1;
}

/* Either may move fewer bytes than it was asked to. Gives how many it has moved in all, or -1. */
static ssize_t move_record(int file, struct record *record, bool writes) {
  size_t done = 0;
  for (ssize_t part = 1; part && done < sizeof *record; done += (size_t)part) {
    char *rest = (char *)record + done;
    if ((part = writes ? write(file, rest, sizeof *record - done) : read(file, rest, sizeof *record - done)) < 0)
      return -1;
  }
  return (ssize_t)done;
}

/* A record that is not whole was the last, and no packet has told of it. What is whole may not have reached the disk,
 * if the sync after it failed; so this syncs before the node acts on it. */
bool load(struct node *node) {
  char path[4096];
  snprintf(path, sizeof path, "%s/node%d.log", settings.folder, node->address);
  if ((node->file = open(path, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, 0644)) < 0)
    return fail("open");
  change_log(node, 0, (struct entry){0});
  off_t size = 0;
  struct record record;
  for (ssize_t got; (got = move_record(node->file, &record, false)) != 0; size += got) {
    if (got < 0)
      return fail("read");
    if (got != sizeof record || record.checksum != checksum_of(&record))
      break;
    node->term = record.term;
    node->voted_for = record.voted_for;
    if (record.index)
      change_log(node, record.index, record.entry);
  }
  return (ftruncate(node->file, size) == 0 && fdatasync(node->file) == 0) || fail("repair");
}

bool store_entry(struct node *node, int index, const struct entry *entry) {
  struct record record = {node->term, node->voted_for, index, entry ? *entry : (struct entry){0}};
  record.checksum = checksum_of(&record);
  if (move_record(node->file, &record, true) != sizeof record || fdatasync(node->file) != 0)
    return fail("write");
  if (index)
    change_log(node, index, record.entry);
  return true;
}

bool store_vote(struct node *node) {
  return store_entry(node, 0, NULL);
}
