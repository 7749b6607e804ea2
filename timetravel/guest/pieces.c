#include "timetravel/guest/pieces.h"

#include "core/base/base.h"

#include <stdlib.h>
#include <string.h>

#define PIECES_AHEAD_MAX 1024

void tb__pieces_add(struct pieces *queue, const void *bytes, size_t size) {
  if (!size)
    return;
  struct piece *piece = tb__allocate(sizeof *piece);
  *piece = (struct piece){NULL, bytes, size};
  *(queue->first ? &queue->last->next : &queue->first) = piece;
  queue->last = piece;
}

/* Returns how much it has cut from the start of the piece. */
static size_t cut(struct pieces *queue, const struct piece *which, size_t most) {
  struct piece *before = NULL, *piece = queue->first;
  for (; piece != which; piece = piece->next)
    before = piece;
  size_t size = smaller(most, piece->size);
  piece->at = piece->at ? piece->at + size : NULL;
  if ((piece->size -= size) && !queue->are_packets)
    return size;
  *(before ? &before->next : &queue->first) = piece->next;
  queue->last = piece->next ? queue->last : before;
  free(piece);
  return size;
}

void tb__pieces_drop(struct pieces *queue, size_t amount) {
  while (amount && queue->first)
    amount -= cut(queue, queue->first, queue->are_packets ? 1 : amount);
}

const struct piece *tb__pieces_find(const struct pieces *queue, struct reader data) {
  size_t size = (size_t)(data.end - data.at), count = 0;
  for (const struct piece *piece = queue->first; size && piece && count++ < PIECES_AHEAD_MAX; piece = piece->next)
    if (!piece->at || memcmp(piece->at, data.at, smaller(size, piece->size)) == 0)
      return piece;
  return NULL;
}

struct reader tb__pieces_take(struct pieces *queue, struct reader data) {
  for (const struct piece *piece; (piece = tb__pieces_find(queue, data));) {
    data.at += cut(queue, piece, (size_t)(data.end - data.at));
    data.at = queue->are_packets ? data.end : data.at;
  }
  return data;
}

bool tb__pieces_hold(const struct pieces *queue, struct reader data) {
  struct pieces copy = {.are_packets = queue->are_packets};
  size_t count = 0;
  for (const struct piece *piece = queue->first; piece && count++ < PIECES_AHEAD_MAX; piece = piece->next)
    tb__pieces_add(&copy, piece->at, piece->size);
  data = tb__pieces_take(&copy, data);
  tb__pieces_drop(&copy, SIZE_MAX);
  return data.at == data.end;
}

/* Returns the part from there on. */
static struct piece *split(struct pieces *queue, struct piece *piece, size_t at) {
  if (!at || at == piece->size)
    return piece;
  struct piece *rest = tb__allocate(sizeof *rest);
  *rest = (struct piece){piece->next, piece->at + at, piece->size - at};
  *piece = (struct piece){rest, piece->at, at};
  queue->last = rest->next ? queue->last : rest;
  return rest;
}

struct piece *tb__pieces_isolate(struct pieces *queue, const struct piece *sought) {
  struct piece *found = NULL;
  size_t place = 0;
  for (struct piece *piece = queue->first; sought->at && piece; piece = piece->next)
    for (size_t at = 0; at + sought->size <= piece->size; at += sought->size)
      if ((!queue->are_packets || piece->size == sought->size) &&
          memcmp(piece->at + at, sought->at, sought->size) == 0) {
        found = piece;
        place = at;
      }
  if (found)
    split(queue, found = split(queue, found, place), sought->size);
  return found;
}
