#include "timetravel/query/variables.h"

#include "replay/protocol/answers.h"
#include "timetravel/process/requests.h"
#include "timetravel/process/symbols.h"
#include "timetravel/query/unknown_name.h"
#include "timetravel/syntax/units.h"
#include "tracer/format/buffers.h"

#include <ctype.h>
#include <dwarf.h>

#define ITEMS_MAX 65536

/* What is left of a path. */
struct way {
  const char *part;
  unsigned count, depth;
};

struct shape {
  const char *name;
  uint64_t offset, kind, size, first_bit, count;
};

/* A type; of an array, as seen after some indices. Without debugging information, it is only a size. */
struct type {
  Dwarf_Die entry;
  unsigned indices;
  uint64_t bare_size;
};

static struct way way_on(struct way way) {
  return (struct way){way.count ? way.part + strlen(way.part) + 1 : "", way.count - (way.count > 0), way.depth + 1};
}

/* It frees the parts. */
static enum status write_shape(struct writer *out, struct shape shape, struct writer *parts, enum status status) {
  const uint64_t numbers[] = {shape.offset, shape.kind, shape.size, shape.first_bit, shape.count};
  tb__write_text(out, shape.name);
  for (size_t i = 0; i < COUNT(numbers); i++)
    tb__write_number(out, numbers[i]);
  tb__write_chars(out, parts->size ? (const char *)parts->data : "", parts->size);
  free(parts->data);
  return status;
}

static enum status describe(struct writer *out, struct shape shape, struct type type, struct way way);

/* ---- Arrays and pointers ---- */

static uint64_t items_in(Dwarf_Die *range) {
  return dwarf_hasattr(range, DW_AT_count)         ? entry_number(range, DW_AT_count)
         : dwarf_hasattr(range, DW_AT_upper_bound) ? entry_number(range, DW_AT_upper_bound) + 1
                                                   : 0;
}

static bool is_char(Dwarf_Die *type) {
  return dwarf_tag(type) == DW_TAG_base_type && dwarf_diename(type) && strcmp(dwarf_diename(type), "char") == 0;
}

/* `count` is 0 if it is not known. */
static enum status describe_items(struct writer *out, struct shape shape, struct type item, uint64_t size,
                                  uint64_t count, struct way way) {
  struct writer parts = {0};
  uint64_t index;
  if (!way.count || strcmp(way.part, "*") == 0) {
    if (count > ITEMS_MAX || (!count && way.count))
      return FAIL(STATUS_USAGE, "%s has too many items to look at, or an unknown number; give an index", shape.name);
    shape = (struct shape){shape.name, shape.offset, SHAPE_LIST, size, .count = count};
    return write_shape(out, shape, &parts, describe(&parts, (struct shape){""}, item, way_on(way)));
  }
  if (!parse_count(way.part, &index) || (count && index >= count))
    return FAIL(STATUS_USAGE, "%s is an array, and has no item '%s'", shape.name, way.part);
  shape.kind = SHAPE_OBJECT;
  return write_shape(out, shape, &parts, describe(&parts, (struct shape){way.part, index * size}, item, way_on(way)));
}

static enum status describe_array(struct writer *out, struct shape shape, struct type array, struct way way) {
  struct type item = {0};
  Dwarf_Word size = 0;
  Dwarf_Die range;
  uint64_t count = 0;
  unsigned ranges = 0;
  entry_type(&array.entry, &item.entry);
  dwarf_aggregate_size(&item.entry, &size);
  for (int end = dwarf_child(&array.entry, &range); !end; end = dwarf_siblingof(&range, &range), ranges++) {
    count = ranges == array.indices ? items_in(&range) : count;
    size *= ranges > array.indices ? items_in(&range) : 1;
  }
  if (array.indices + 1 < ranges)
    item = (struct type){array.entry, array.indices + 1};
  if (way.count || !is_char(&item.entry))
    return describe_items(out, shape, item, size, count, way);
  shape = (struct shape){shape.name, shape.offset, SHAPE_CHARS, count ? count : UINT32_MAX};
  return write_shape(out, shape, &(struct writer){0}, STATUS_OK);
}

/* It is followed only as far as the path goes. */
static enum status describe_pointer(struct writer *out, struct shape shape, Dwarf_Die *pointer, struct way way) {
  struct writer parts = {0};
  struct type target = {0};
  Dwarf_Word size = 0;
  bool has_target = entry_type(pointer, &target.entry) && dwarf_aggregate_size(&target.entry, &size) == 0;
  shape.size = sizeof(void *);
  shape.kind = way.count ? SHAPE_POINTER : has_target && is_char(&target.entry) ? SHAPE_STRING : SHAPE_ADDRESS;
  if (!way.count)
    return write_shape(out, shape, &parts, STATUS_OK);
  if (!has_target)
    return FAIL(STATUS_USAGE, "what %s points to is of no known type", shape.name);
  return write_shape(out, shape, &parts,
                     isdigit((unsigned char)*way.part)
                         ? describe_items(&parts, (struct shape){shape.name}, target, size, 0, way)
                         : describe(&parts, (struct shape){shape.name}, target, way));
}

/* ---- Structs ---- */

static struct shape place_of(Dwarf_Die *member, Dwarf_Die *type, uint64_t base) {
  uint64_t bits = entry_number(member, DW_AT_bit_size),
           bit = 8 * entry_number(member, DW_AT_data_member_location) + entry_number(member, DW_AT_data_bit_offset);
  if (dwarf_hasattr(member, DW_AT_bit_offset)) /* before DWARF 5, it counts from the other end */
    bit += 8 * (uint64_t)dwarf_bytesize(type) - entry_number(member, DW_AT_bit_offset) - bits;
  return (struct shape){dwarf_diename(member), base + bit / 8, .first_bit = bit % 8, .count = bits};
}

/* Those of a member with no name, and of a base class, count as its own. */
static enum status describe_members(struct writer *out, Dwarf_Die *type, uint64_t base, struct way way, json_t *names) {
  Dwarf_Die member;
  for (int end = dwarf_child(type, &member); !end; end = dwarf_siblingof(&member, &member)) {
    struct type inner = {0};
    if ((dwarf_tag(&member) != DW_TAG_member && dwarf_tag(&member) != DW_TAG_inheritance) ||
        dwarf_hasattr(&member, DW_AT_declaration) || !entry_type(&member, &inner.entry))
      continue;
    struct shape shape = place_of(&member, &inner.entry, base);
    if (!shape.name) {
      TRY(describe_members(out, &inner.entry, shape.offset, way, names));
      continue;
    }
    json_object_set_new(names, shape.name, json_true());
    if (!way.count || tb__name_fits(way.part, shape.name))
      TRY(describe(out, shape, inner, way_on(way)));
  }
  return STATUS_OK;
}

static enum status describe_struct(struct writer *out, struct shape shape, Dwarf_Die *type, struct way way) {
  struct writer parts = {0};
  json_auto_t *names = json_object();
  enum status status = describe_members(&parts, type, 0, way, names);
  shape.kind = SHAPE_OBJECT;
  return write_shape(out, shape, &parts,
                     status == STATUS_OK && way.count && !parts.size ? unknown_name("member", way.part, names)
                                                                     : status);
}

/* ---- Any type ---- */

static enum shape_kind kind_of_number(Dwarf_Die *type) {
  Dwarf_Die base;
  switch (entry_number(dwarf_tag(type) == DW_TAG_enumeration_type && entry_type(type, &base) ? &base : type,
                       DW_AT_encoding)) {
  case DW_ATE_float:
    return SHAPE_REAL;
  case DW_ATE_boolean:
    return SHAPE_BOOL;
  case DW_ATE_signed:
  case DW_ATE_signed_char:
    return SHAPE_SIGNED;
  default:
    return SHAPE_UNSIGNED;
  }
}

static enum status describe(struct writer *out, struct shape shape, struct type type, struct way way) {
  int tag = type.bare_size ? 0 : dwarf_tag(&type.entry);
  if (way.depth >= INSPECT_DEPTH_MAX)
    return FAIL(STATUS_USAGE, "%s lies too deep to look at", shape.name);
  if (type.bare_size > sizeof(long) || (type.bare_size == sizeof(long) && way.count))
    return way.count && !strchr("0123456789*", *way.part)
               ? FAIL(STATUS_USAGE,
                      "%1$s has no debugging information, so its members are not known. Install the program's debug "
                      "symbols, or name an `int` in it by its place, as %1$s[3]",
                      shape.name)
               : describe_items(out, shape, (struct type){.bare_size = sizeof(int)}, sizeof(int),
                                type.bare_size / sizeof(int), way);
  if (tag == DW_TAG_array_type)
    return describe_array(out, shape, type, way);
  if (tag == DW_TAG_pointer_type || tag == DW_TAG_reference_type)
    return describe_pointer(out, shape, &type.entry, way);
  if (tag == DW_TAG_structure_type || tag == DW_TAG_union_type || tag == DW_TAG_class_type)
    return describe_struct(out, shape, &type.entry, way);
  if (way.count)
    return FAIL(STATUS_USAGE, "%s is a number, and has no part '%s'", shape.name, way.part);
  shape.kind = tag ? kind_of_number(&type.entry) : SHAPE_SIGNED;
  shape.size = shape.count ? (shape.first_bit + shape.count + 7) / 8
               : tag       ? (uint64_t)dwarf_bytesize(&type.entry)
                           : type.bare_size;
  return write_shape(out, shape, &(struct writer){0}, STATUS_OK);
}

/* ---- Variables ---- */

/* A compiler numbers a function's static variables, as in "count.0". */
static bool find_symbol(Dwfl_Module *module, const char *name, GElf_Sym *symbol, json_t *others) {
  for (int i = 0, count = module ? dwfl_module_getsymtab(module) : 0; i < count; i++) {
    GElf_Word section;
    const char *each = dwfl_module_getsym_info(module, i, symbol, &(GElf_Addr){0}, &section, NULL, NULL);
    if (!each || GELF_ST_TYPE(symbol->st_info) != STT_OBJECT || section == SHN_UNDEF || !symbol->st_size)
      continue;
    AUTO_FREE char *plain = readable_name(each);
    if (strcmp(plain, name) == 0)
      return true;
    if (others)
      json_object_set_new(others, plain, json_true());
  }
  return false;
}

static bool find_type_in(Dwarf_Die *scope, uint64_t address, Dwarf_Die *type) {
  Dwarf_Die child;
  for (int end = dwarf_child(scope, &child); !end; end = dwarf_siblingof(&child, &child)) {
    int tag = dwarf_tag(&child);
    Dwarf_Attribute location;
    Dwarf_Op *steps;
    size_t count;
    Dwarf_Addr place = 0;
    if (tag == DW_TAG_variable &&
        dwarf_getlocation(dwarf_attr(&child, DW_AT_location, &location), &steps, &count) == 0 && count == 1) {
      place = steps->atom == DW_OP_addr ? steps->number : 0;
      if (steps->atom == DW_OP_addrx && dwarf_getlocation_attr(&location, steps, &location) == 0)
        dwarf_formaddr(&location, &place);
    }
    if (place == address ? entry_type(&child, type)
                         : (tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block || tag == DW_TAG_namespace) &&
                               find_type_in(&child, address, type))
      return true;
  }
  return false;
}

static struct type type_of_symbol(Dwfl_Module *module, const GElf_Sym *symbol) {
  struct type type = {0};
  for (Dwarf_Die *unit = NULL; (unit = dwfl_module_nextcu(module, unit, &(Dwarf_Addr){0}));)
    if (find_type_in(unit, symbol->st_value, &type.entry))
      return type;
  return (struct type){.bare_size = symbol->st_size};
}

static enum status describe_variable(struct writer *out, const struct recording *recording,
                                     const struct field_path *field) {
  const json_t *files = json_object_get(recording->manifest, "files"),
               *mapped = json_object_get(recording->manifest, "mapped");
  json_auto_t *others = json_object();
  for (size_t i = 0, count = json_array_size(files); i < count + json_array_size(mapped); i++) {
    const json_t *file = i < count ? json_array_get(files, i) : json_array_get(mapped, i - count);
    AUTO_FREE char *path = i ? bytes_from_json(json_object_get(file, "path")) : tb__allocate(1);
    if (strcmp(basename(path), GUEST_LIBRARY_NAME) == 0)
      continue;
    AUTO_SYMBOLS symbols = symbols_open(recording, NULL, path);
    GElf_Sym symbol;
    if (!find_symbol(symbols.module, field->path, &symbol, i ? NULL : others))
      continue;
    struct way way = way_on((struct way){field->path, field->path_length});
    tb__write_text(out, path);
    return describe(out, (struct shape){field->path, symbol.st_value}, type_of_symbol(symbols.module, &symbol), way);
  }
  return unknown_name("global variable", field->path, others);
}

enum status variables_add(struct variables *variables, const struct recording *recording,
                          const struct field_path *field) {
  struct writer out = {0};
  enum status status = describe_variable(&out, recording, field);
  AUTO_FREE uint8_t *bytes = out.data;
  TRY(status);
  if (out.size > sizeof variables->bytes - variables->size)
    return FAIL(STATUS_USAGE, "%s has too many members to look at; name one of them", field->path);
  if (bytes)
    memcpy(variables->bytes + variables->size, bytes, out.size);
  variables->size += out.size;
  return STATUS_OK;
}

static void add_values(json_t *fields, const char *prefix, json_t *value) {
  const char *name;
  size_t index;
  json_t *part;
  if (!json_is_object(value) && !json_is_array(value))
    json_object_set(fields, prefix, value);
  json_object_foreach(value, name, part) {
    AUTO_FREE char *path = tb__format(isdigit((unsigned char)*name) ? "%s[%s]"
                                      : *prefix                     ? "%s.%s"
                                                                    : "%s%s",
                                      prefix, name);
    add_values(fields, path, part);
  }
  json_array_foreach(value, index, part) {
    AUTO_FREE char *path = tb__format("%s[%zu]", prefix, index);
    add_values(fields, path, part);
  }
}

enum status variables_read(struct replay *replay, const struct variables *variables, json_t *fields) {
  json_auto_t *list = NULL;
  if (variables && variables->size)
    TRY(replay_list_variables(replay, variables->bytes, variables->size, &list));
  for (size_t i = 0; i < json_array_size(list); i++)
    add_values(fields, "", json_array_get(list, i));
  return STATUS_OK;
}
