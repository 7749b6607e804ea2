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
  if ((piece->size -= size))
    return size;
  *(before ? &before->next : &queue->first) = piece->next;
  queue->last = piece->next ? queue->last : before;
  free(piece);
  return size;
}

void tb__pieces_drop(struct pieces *queue, size_t size) {
  while (size && queue->first)
    size -= cut(queue, queue->first, size);
}

const struct piece *tb__pieces_find(const struct pieces *queue, struct reader data) {
  size_t size = (size_t)(data.end - data.at), count = 0;
  for (const struct piece *piece = queue->first; size && piece && count++ < PIECES_AHEAD_MAX; piece = piece->next)
    if (!piece->at || memcmp(piece->at, data.at, smaller(size, piece->size)) == 0)
      return piece;
  return NULL;
}

struct reader tb__pieces_take(struct pieces *queue, struct reader data) {
  for (const struct piece *piece; (piece = tb__pieces_find(queue, data));)
    data.at += cut(queue, piece, (size_t)(data.end - data.at));
  return data;
}
