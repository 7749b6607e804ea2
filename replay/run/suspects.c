#include "replay/run/suspects.h"

#include "core/base/arch.h"
#include "core/base/instruction.h"
#include "core/memory/shared_mappings.h"
#include "core/outside/objects.h"
#include "core/run/monitor.h"
#include "core/run/turn.h"
#include "replay/check/digests.h"
#include "replay/inspect/describe.h"
#include "replay/protocol/answers.h"

#include <dlfcn.h>
#include <link.h>
#include <signal.h>
#include <sys/mman.h>

#define PLACES (1 << 18)
#define STEPS_MAX (PLACES / 4)
#define SUSPECTS_MAX 512
#define SEGMENTS_MAX 512
#define COPIED_BYTES_MAX ((size_t)16 << 20)

/* An instruction that has been stepped through, or that has a breakpoint. */
struct place {
  uint8_t *address;
  uint8_t covered;
  bool seen;
};

/* Of the program, or of a library that is not the C library or this one. */
struct segment_of_file {
  uint8_t *start, *before; /* a copy of writable data, from before the turns */
  size_t size;
  bool is_code, is_constant;
};

struct suspect {
  const char *kind, *name;
  const uint8_t *address;
};

static struct {
  struct place *places;
  size_t steps;
  struct segment_of_file segments[SEGMENTS_MAX];
  size_t segment_count;
  struct suspect suspects[SUSPECTS_MAX];
  size_t suspect_count;
  uint8_t *last; /* the instruction that is being stepped through */
  const void *last_stack;
} search;

static struct place *place_at(uint8_t *address) {
  size_t at = blend((uintptr_t)address, 0) % PLACES;
  while (search.places[at].address && search.places[at].address != address)
    at = (at + 1) % PLACES;
  return &search.places[at];
}

/* What is constant after loading comes last, within a writable one, so the search goes backward. */
static const struct segment_of_file *segment_at(const void *address) {
  for (size_t i = search.segment_count; i--;)
    if ((uintptr_t)address - (uintptr_t)search.segments[i].start < search.segments[i].size)
      return &search.segments[i];
  return NULL;
}

static bool is_code(const void *address) {
  return segment_at(address) && segment_at(address)->is_code;
}

static void set_breakpoint(uint8_t *address) {
  struct place *place = place_at(address);
  if (place->address || !is_code(address) || search.steps >= STEPS_MAX ||
      TRUSTED(mprotect, (long)address & -PAGE_BYTES, PAGE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC) != 0)
    return;
  *place = (struct place){address, *address};
  *address = BREAKPOINT_BYTE;
}

static void add(const char *kind, const char *name, const uint8_t *address) {
  for (size_t i = 0; i < search.suspect_count; i++)
    if (search.suspects[i].address == address)
      return;
  if (search.suspect_count < SUSPECTS_MAX)
    search.suspects[search.suspect_count++] = (struct suspect){kind, name, address};
}

/* Code in a library reaches a variable by way of a constant table of addresses. */
static void note_operand(const uint8_t *operand) {
  const struct segment_of_file *segment = segment_at(operand);
  if (segment && segment->is_constant && (uintptr_t)operand % sizeof operand == 0)
    segment = segment_at(operand = *(const uint8_t *const *)operand);
  if (segment && !segment->is_code && !segment->is_constant)
    add("global", NULL, operand);
}

static void finish_step(uint8_t *next, void *const *stack) {
  uint8_t *last = search.last;
  if (stack + 1 == search.last_stack && (uintptr_t)*stack - (uintptr_t)last <= INSTRUCTION_BYTES_MAX)
    set_breakpoint(*stack); /* it was a call */
  else if (next > last && next - last <= INSTRUCTION_BYTES_MAX)
    note_operand(tb__instruction_operand(last, (size_t)(next - last)));
}

static void begin_step(uint8_t *address, const ucontext_t *context) {
  uint8_t *branches[2];
  const void *values[GENERAL_REGISTERS];
  if (tb__instruction_unrecorded(address))
    add("instruction", tb__instruction_unrecorded(address), address);
  for (int i = tb__instruction_branches(address, branches); i--;)
    set_breakpoint(branches[i]);
  tb__general_registers(context, values);
  for (int i = 0; i < GENERAL_REGISTERS; i++) {
    const struct shared_mapping *mapping = tb__shared_mapping_at(values[i]);
    if (mapping)
      add("mapping", mapping->name, (const uint8_t *)mapping->start);
  }
}

static void on_trap(int number, siginfo_t *info, void *context) {
  (void)number;
  uint8_t *address = (uint8_t *)tb__trapped_address(context) - (info->si_code == SI_KERNEL);
  void *const *stack = tb__trapped_stack(context);
  if (search.last)
    finish_step(address, stack);
  struct place *place = place_at(address);
  if (place->address && !place->seen)
    *address = place->covered;
  bool steps = !place->seen && is_code(address) && tb__watch.on && search.steps++ < STEPS_MAX;
  if (place->address || steps)
    *place = (struct place){address, .seen = true};
  search.last = steps ? address : NULL;
  search.last_stack = stack;
  if (steps)
    begin_step(address, context);
  tb__trapped_go_on(context, address, steps);
}

static bool is_ours(const struct dl_phdr_info *file) {
  for (const ElfW(Phdr) *part = file->dlpi_phdr; *file->dlpi_name && part < file->dlpi_phdr + file->dlpi_phnum;
       part++) {
    struct code_range range = {file->dlpi_addr + part->p_vaddr, part->p_memsz};
    if (range.start == tb__objects.c_library.start || range.start == tb__objects.loader.start ||
        range.start == tb__objects.allocator.start || is_within(range, (const void *)tb__turn_run))
      return true;
  }
  return *file->dlpi_name && !strchr(file->dlpi_name, '/'); /* the kernel's */
}

static int add_segments(struct dl_phdr_info *file, size_t size, void *unused) {
  (void)size, (void)unused;
  for (const ElfW(Phdr) *part = file->dlpi_phdr; !is_ours(file) && part < file->dlpi_phdr + file->dlpi_phnum; part++) {
    bool is_data = part->p_type == PT_LOAD && part->p_flags & PF_W,
         is_code = part->p_type == PT_LOAD && part->p_flags & PF_X;
    uint8_t *start = to_pointer(file->dlpi_addr + part->p_vaddr);
    size_t copied = smaller(part->p_memsz, COPIED_BYTES_MAX);
    if ((is_data || is_code || part->p_type == PT_GNU_RELRO) && search.segment_count < SEGMENTS_MAX)
      search.segments[search.segment_count++] =
          (struct segment_of_file){start, is_data ? memcpy(tb__allocate(copied), start, copied) : NULL, part->p_memsz,
                                   is_code, part->p_type == PT_GNU_RELRO};
  }
  return 0;
}

static bool has_changed(const uint8_t *address) {
  const struct segment_of_file *segment = segment_at(address);
  size_t offset = segment ? (size_t)(address - segment->start) : 0;
  size_t copied = segment && segment->before ? smaller(segment->size, COPIED_BYTES_MAX) : 0;
  return offset < copied && memcmp(address, segment->before + offset, smaller(sizeof(int), copied - offset)) != 0;
}

void tb__suspects_send(void) {
  for (const struct suspect *suspect = search.suspects; suspect < search.suspects + search.suspect_count; suspect++) {
    Dl_info unused;
    struct link_map *file;
    bool in_file = dladdr1(suspect->address, &unused, (void **)&file, RTLD_DL_LINKMAP);
    tb_inspector items = tb__item_writer(tb__answer_begin(CONTROL_ITEMS));
    tb_show_text(&items, "kind", suspect->kind);
    tb_show_text(&items, "name", suspect->name);
    tb_show_text(&items, "file", in_file ? file->l_name : NULL);
    tb_show_uint(&items, "address", in_file ? (uintptr_t)suspect->address - file->l_addr : 0);
    tb_show_bool(&items, "changed", has_changed(suspect->address));
    tb__write_number(items.context, ITEM_END);
    tb__answer_queue();
  }
  search.suspect_count = 0;
}

void tb__suspects_find(struct serial *serial, struct reader *fields) {
  uint64_t target = smaller(tb__read_number(fields), serial->last_turn + 1), actor = tb__read_number(fields);
  if (tb__is_sanitized())
    return;
  search.places = tb__allocate(PLACES * sizeof *search.places);
  dl_iterate_phdr(add_segments, NULL);
  sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | SA_ONSTACK}, NULL);
  tb__digests_enable(false);
  while (serial->turn < target) {
    tb__serial_prepare(serial);
    const tb_class *class = serial->actor->class;
    unsigned method = tb__method_search(class, serial->envelope->message);
    if (is_own_method(method) && !class->built_in_ && (!actor || actor == actor_id(serial->actor)))
      set_breakpoint((uint8_t *)tb__method_code(class, method));
    (serial->recorded.unfinished ? tb__serial_skip : tb__serial_run)(serial);
  }
  tb__serial_finish_turns_before(serial, target);
  tb__suspects_send();
}
