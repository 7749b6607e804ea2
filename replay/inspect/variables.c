#include "replay/inspect/variables.h"

#include "core/actor/inspect.h"
#include "replay/protocol/control.h"

#include <errno.h>
#include <link.h>
#include <stdio.h>

#define TEXT_BYTES_MAX 1024

struct shape {
  const char *name;
  uint64_t offset, kind, size;
  uint64_t first_bit, count; /* of bits, unless 0; or of a list's items */
  struct reader parts;
};

static struct reader take_bytes(struct reader *description) {
  size_t size;
  const uint8_t *bytes = (const uint8_t *)tb__read_chars(description, &size);
  return (struct reader){bytes, bytes + size};
}

static struct shape take_shape(struct reader *description) {
  struct shape shape = {tb__read_text(description)};
  uint64_t *const numbers[] = {&shape.offset, &shape.kind, &shape.size, &shape.first_bit, &shape.count};
  for (size_t i = 0; i < COUNT(numbers); i++)
    *numbers[i] = tb__read_number(description);
  shape.parts = take_bytes(description);
  return shape;
}

static uintptr_t readable_page; /* the last that was found to be, in this look */

/* The kernel reads the set before it finds fault with the first argument. */
static bool can_read(uintptr_t address, size_t size) {
  for (uintptr_t page = address & -PAGE_BYTES; page < address + size; readable_page = page, page += PAGE_BYTES)
    if (!page || (page != readable_page && TRUSTED(rt_sigprocmask, -1, (long)page, 0, sizeof(uint64_t)) == -EFAULT))
      return false;
  return address + size >= address;
}

static void show_chars(tb_inspector *out, const char *name, uintptr_t address, size_t most) {
  const char *text = to_pointer(address);
  size_t size = 0;
  while (size < smaller(most, TEXT_BYTES_MAX) && can_read(address + size, 1) && text[size])
    size++;
  out->take(out->context, &(struct item){ITEM_TEXT, name, .text = text, .text_size = size});
}

static void show_number(tb_inspector *out, const char *name, const struct shape *shape, const void *bytes) {
  uint64_t number = 0, bits = shape->count ? shape->count : 8 * shape->size;
  char address[24];
  memcpy(&number, bytes, smaller(shape->size, sizeof number));
  number <<= (64 - bits - shape->first_bit) % 64;
  if (shape->kind == SHAPE_SIGNED)
    return tb_show_int(out, name, (int64_t)number >> (64 - bits) % 64);
  number >>= (64 - bits) % 64;
  if (shape->kind == SHAPE_UNSIGNED)
    return tb_show_uint(out, name, number);
  if (shape->kind == SHAPE_BOOL)
    return tb_show_bool(out, name, number);
  snprintf(address, sizeof address, "%#llx", (unsigned long long)number);
  tb_show_text(out, name, number ? address : NULL);
}

static void show_real(tb_inspector *out, const char *name, size_t size, const void *bytes) {
  union {
    float single;
    double twice;
    long double longest;
  } real;
  memcpy(&real, bytes, smaller(size, sizeof real));
  tb_show_double(out, name,
                 size == sizeof real.single  ? real.single
                 : size == sizeof real.twice ? real.twice
                                             : (double)real.longest);
}

/* What cannot be reached is null. */
static void show(tb_inspector *out, const char *name, struct shape shape, uintptr_t base) {
  uintptr_t address = base + shape.offset, target = 0;
  if (shape.kind < SHAPE_OBJECT && !can_read(address, shape.kind == SHAPE_CHARS ? 1 : shape.size))
    return tb_show_text(out, name, NULL);
  if (shape.kind == SHAPE_POINTER || shape.kind == SHAPE_STRING)
    memcpy(&target, to_pointer(address), sizeof target);
  switch (shape.kind) {
  case SHAPE_REAL:
    return show_real(out, name, shape.size, to_pointer(address));
  case SHAPE_CHARS:
    return show_chars(out, name, address, shape.size);
  case SHAPE_STRING:
    return can_read(target, 1) ? show_chars(out, name, target, SIZE_MAX) : tb_show_text(out, name, NULL);
  case SHAPE_POINTER:
    return target ? show(out, name, take_shape(&shape.parts), target) : tb_show_text(out, name, NULL);
  case SHAPE_OBJECT:
    for (tb_show_object(out, name); shape.parts.at < shape.parts.end;) {
      struct shape member = take_shape(&shape.parts);
      show(out, member.name, member, address);
    }
    return tb_show_end(out);
  case SHAPE_LIST:
    tb_show_list(out, name);
    for (struct shape item = take_shape(&shape.parts); shape.count--; address += shape.size)
      show(out, "", item, address);
    return tb_show_end(out);
  default:
    return show_number(out, name, &shape, to_pointer(address));
  }
}

void tb__variable_show(struct reader *description, tb_inspector *out) {
  const char *path = tb__read_text(description);
  struct shape shape = take_shape(description);
  const struct link_map *file = _r_debug.r_map;
  while (file && strcmp(file->l_name, path) != 0)
    file = file->l_next;
  readable_page = 0;
  file ? show(out, shape.name, shape, file->l_addr) : tb_show_text(out, shape.name, NULL);
}

static void show_all(const void *state, tb_inspector *out) {
  for (struct reader description = *(const struct reader *)state; description.at < description.end;)
    tb__variable_show(&description, out);
}

const struct actor *tb__variables_as_actor(struct reader description) {
  static const tb_class class = {"the program", .inspect = show_all};
  static struct reader kept;
  static struct actor actor = {.id = INT64_MAX, .class = &class, .state = &kept};
  kept = description;
  return &actor;
}
