#include "timetravel/gdb/address_map.h"

#include "core/base/arch.h"
#include "core/outside/address_area.h"
#include "timetravel/process/symbols.h"

#include <link.h>

#define SEARCHED_BYTES_MAX ((uint64_t)256 << 20)
#define BLOCKS_MAX 1000000

/* Of glibc's malloc: the word before a block is its size with these flags. */
#define EARLIER_IN_USE 1
#define MAPPED 2
#define SIZE_FLAGS 7

enum status actors_at_position(struct timeline *timeline, const struct actor_name *actor, json_t **actors) {
  TRY(controller_goto_from(timeline->controller, timeline->base, timeline->position.turn));
  return replay_list(&timeline->controller->replay, LIST_ACTORS, actor, actors);
}

/* 0 unless it looks like a block that is in use. */
static uint64_t block_size(const struct tracee *tracee, uint64_t address) {
  uint64_t header = address % 16 || address < PAGE_BYTES ? 0 : tracee_word(tracee, address - 8);
  uint64_t size = header & ~(uint64_t)SIZE_FLAGS;
  if (size < 32 || size % 16 || size >> 40)
    return 0;
  if (header & MAPPED)
    return (tracee_word(tracee, address - 16) + size) % PAGE_BYTES ? 0 : size - 16;
  return tracee_word(tracee, address - 8 + size) & EARLIER_IN_USE ? size - 8 : 0;
}

struct block {
  uint64_t address, size;
  uint64_t actor;        /* whose state it is, or 0 */
  size_t parent, offset; /* otherwise, where the pointer to it is */
};

struct heap {
  struct block *blocks;
  size_t count;
  json_t *seen;
  uint64_t searched;
};

static void add_children(const struct tracee *tracee, struct heap *heap, size_t parent) {
  size_t size = smaller(heap->blocks[parent].size, SEARCHED_BYTES_MAX - heap->searched);
  AUTO_FREE uint64_t *words = tb__allocate(size + 1);
  heap->searched += size = tracee_read(tracee, heap->blocks[parent].address, words, size);
  for (size_t i = 0; i < size / sizeof *words && heap->count < BLOCKS_MAX; i++) {
    uint64_t child_size =
        words[i] >> 47 || json_object_getn(heap->seen, (char *)&words[i], 8) ? 0 : block_size(tracee, words[i]);
    if (!child_size)
      continue;
    json_object_setn_new_nocheck(heap->seen, (char *)&words[i], 8, json_true());
    *APPEND(heap->blocks, heap->count) = (struct block){words[i], child_size, 0, parent, i * sizeof *words};
  }
}

/* Searches breadth first, so the way is the shortest. */
static json_t *anchor_in_heap(const struct tracee *tracee, const json_t *actors, uint64_t address) {
  struct heap heap = {.seen = json_object()};
  for (size_t i = 0; i < json_array_size(actors); i++) {
    const json_t *actor = json_array_get(actors, i);
    *APPEND(heap.blocks, heap.count) =
        (struct block){json_count(actor, "address"), json_count(actor, "size"), json_count(actor, "id")};
  }
  size_t at = 0;
  for (size_t opened = 0; at < heap.count && address - heap.blocks[at].address >= heap.blocks[at].size;)
    for (at++; at == heap.count && opened < heap.count; opened++)
      add_children(tracee, &heap, opened);
  json_t *anchor = NULL;
  if (at < heap.count) {
    json_t *offsets = json_pack("[I]", (json_int_t)(address - heap.blocks[at].address));
    for (; !heap.blocks[at].actor; at = heap.blocks[at].parent)
      json_array_insert_new(offsets, 0, json_integer((json_int_t)heap.blocks[at].offset));
    anchor = json_pack("{sIso}", "actor", (json_int_t)heap.blocks[at].actor, "offsets", offsets);
  }
  json_decref(heap.seen);
  free(heap.blocks);
  return anchor;
}

static const char *name_of_file(const struct timeline *timeline, const json_t *file) {
  const json_t *recorded = recorded_file(&timeline->controller->recording, json_text(file, "path"));
  return recorded ? json_text(recorded, "hash") : json_text(file, "path");
}

static bool is_in_file(const struct timeline *timeline, const json_t *file, uint64_t address) {
  uint64_t base = json_count(file, "base");
  ElfW(Ehdr) header = {.e_phoff = json_count(timeline->layout, "headers") - base,
                       .e_phnum = json_count(timeline->layout, "header_count")};
  if (*json_text(file, "path") && tracee_read(&timeline->tracee, base, &header, sizeof header) != sizeof header)
    return false;
  ElfW(Phdr) part;
  for (size_t i = 0; i < header.e_phnum; i++)
    if (tracee_read(&timeline->tracee, base + header.e_phoff + i * sizeof part, &part, sizeof part) == sizeof part &&
        part.p_type == PT_LOAD && address - base - part.p_vaddr < part.p_memsz)
      return true;
  return false;
}

static json_t *anchor_in_file(const struct timeline *timeline, uint64_t address) {
  size_t index;
  json_t *file;
  json_array_foreach(json_object_get(timeline->layout, "files"), index, file) {
    if (is_in_file(timeline, file, address))
      return json_pack("{sss[I]}", "file", name_of_file(timeline, file), "offsets",
                       (json_int_t)(address - json_count(file, "base")));
  }
  return NULL;
}

/* In every family. All of a guest's memory does. */
static bool keeps_its_place(const struct timeline *timeline, uint64_t address) {
  uint64_t start = json_count(timeline->layout, "area");
  if (recording_is_of_guest(&timeline->controller->recording))
    return true;
  return start && address - start < AREA_PARTS * AREA_PART_BYTES;
}

enum status address_map_find(struct timeline *timeline, const json_t *addresses, json_t **anchors) {
  json_auto_t *actors = NULL;
  if (json_array_size(addresses))
    TRY(actors_at_position(timeline, NULL, &actors));
  *anchors = json_array();
  for (size_t i = 0; i < json_array_size(addresses); i++) {
    uint64_t address = (uint64_t)json_integer_value(json_array_get(addresses, i));
    json_t *anchor = anchor_in_file(timeline, address);
    if (!anchor && keeps_its_place(timeline, address))
      anchor = json_pack("{sI}", "address", (json_int_t)address);
    anchor = anchor ? anchor : anchor_in_heap(&timeline->tracee, actors, address);
    json_array_append_new(*anchors, anchor ? anchor : json_null());
  }
  return STATUS_OK;
}

static enum status follow_anchor(struct timeline *timeline, const json_t *anchor, uint64_t *address) {
  const json_t *offsets = json_object_get(anchor, "offsets");
  json_auto_t *actors = NULL;
  size_t index;
  json_t *each;
  if (json_count(anchor, "actor"))
    TRY(actors_at_position(timeline, &(struct actor_name){json_count(anchor, "actor")}, &actors));
  *address = json_count(actors ? json_array_get(actors, 0) : anchor, "address");
  json_array_foreach(json_object_get(timeline->layout, "files"), index, each) {
    if (json_object_get(anchor, "file") && strcmp(name_of_file(timeline, each), json_text(anchor, "file")) == 0)
      *address = json_count(each, "base") + (uint64_t)json_integer_value(json_array_get(offsets, 0));
  }
  for (size_t i = 0; actors && *address && i < json_array_size(offsets); i++) {
    uint64_t offset = (uint64_t)json_integer_value(json_array_get(offsets, i));
    *address = i ? tracee_word(&timeline->tracee, *address) : *address;
    *address = !i || offset < block_size(&timeline->tracee, *address) ? *address + offset : 0;
  }
  return STATUS_OK;
}

enum status address_map_follow(struct timeline *timeline, const json_t *anchors, json_t **addresses) {
  json_auto_t *found = json_array();
  for (size_t i = 0; i < json_array_size(anchors); i++) {
    uint64_t address;
    TRY(follow_anchor(timeline, json_array_get(anchors, i), &address));
    json_array_append_new(found, json_integer((json_int_t)address));
  }
  *addresses = json_incref(found);
  return STATUS_OK;
}
