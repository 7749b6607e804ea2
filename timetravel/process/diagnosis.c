#include "timetravel/process/diagnosis.h"

#include "timetravel/process/descriptions.h"
#include "timetravel/process/symbols.h"

#define NAMES_SHOWN 4

/* In the order of how surely they are to blame. */
enum cause {
  CAUSE_INSTRUCTION,
  CAUSE_WRITTEN_GLOBAL,
  CAUSE_MAPPING,
  CAUSE_READ_GLOBAL,
  CAUSES,
};

static const struct {
  const char *deed, *advice;
} causes[] = {
    [CAUSE_INSTRUCTION] = {"run the instruction",
                           "Its result is not recorded: use clock_gettime or getrandom, or call it through tb_call"},
    [CAUSE_WRITTEN_GLOBAL] = {"change the global variable",
                              "If turns share that, guard it with a pthread mutex, or give it to one actor"},
    [CAUSE_MAPPING] = {"use the shared mapping of",
                       "What others write there is not recorded: use pread, or read it through tb_call"},
    [CAUSE_READ_GLOBAL] = {"read the global variable",
                           "If a thread or a signal handler writes that, have it send a message instead"},
};

static bool is_stdio(const char *name) {
  static const char *const streams[] = {"stdout", "stderr", "std::cout", "std::cerr", "std::clog"};
  for (size_t i = 0; i < COUNT(streams); i++)
    if (!strncmp(name, streams[i], strlen(streams[i])))
      return true;
  return false;
}

/* The loader writes there when a function is first called. */
static bool is_loaders_table(Dwfl_Module *module, Dwarf_Addr address) {
  Dwarf_Addr bias;
  GElf_Shdr header;
  size_t names;
  Elf *file = module ? dwfl_module_getelf(module, &bias) : NULL;
  for (Elf_Scn *section = NULL;
       file && elf_getshdrstrndx(file, &names) == 0 && (section = elf_nextscn(file, section));) {
    const char *name = gelf_getshdr(section, &header) ? elf_strptr(file, names, header.sh_name) : NULL;
    if (name && !strncmp(name, ".got", strlen(".got")) && address - bias - header.sh_addr < header.sh_size)
      return true;
  }
  return false;
}

/* The local symbols of a source file follow its name in the table. */
static bool is_turnbacks(Dwfl_Module *module, const char *name, const GElf_Sym *variable) {
  bool has_variable = false, has_mark = false;
  int count = dwfl_module_getsymtab_first_global(module);
  for (int i = 0; i < count && !(has_variable && has_mark); i++) {
    GElf_Sym entry;
    GElf_Addr address;
    const char *each = dwfl_module_getsym_info(module, i, &entry, &address, NULL, NULL, NULL);
    if (!each || GELF_ST_TYPE(entry.st_info) == STT_FILE) {
      has_variable = has_mark = false;
      continue;
    }
    has_variable |= entry.st_value == variable->st_value;
    has_mark |= strcmp(each, "tb__own_file") == 0;
  }
  return (has_variable && has_mark) || !strncmp(name, "tb__", strlen("tb__")) || strstr(name, "tb_handler_");
}

/* NULL if it is not worth naming. */
static char *name_suspect(const struct setting *setting, const json_t *suspect, enum cause cause) {
  if (cause == CAUSE_MAPPING)
    return tb__format("%s", *json_text(suspect, "name") ? json_text(suspect, "name") : "memory");
  AUTO_SYMBOLS symbols = symbols_open(setting->recording, setting->program, json_text(suspect, "file"));
  GElf_Sym entry;
  GElf_Off offset;
  const char *symbol = symbols.module ? dwfl_module_addrinfo(symbols.module, json_count(suspect, "address"), &offset,
                                                             &entry, NULL, NULL, NULL)
                                      : NULL;
  symbol = symbol && offset < entry.st_size ? symbol : NULL;
  AUTO_FREE char *name = readable_name(symbol);
  bool in_library = *json_text(suspect, "file");
  if (cause == CAUSE_INSTRUCTION)
    return tb__format("%s in %s", json_text(suspect, "name"), symbol ? name : symbols.shown);
  if (!symbol)
    return cause == CAUSE_WRITTEN_GLOBAL && !is_loaders_table(symbols.module, json_count(suspect, "address"))
               ? tb__format("(unnamed) of %s", symbols.shown)
               : NULL;
  return is_stdio(name) || is_turnbacks(symbols.module, name, &entry)
             ? NULL
             : tb__format("`%s`%s%s", name, in_library ? " of " : "", in_library ? symbols.shown : "");
}

static void add_suspect(const struct setting *setting, const json_t *suspect, json_t *const names[CAUSES]) {
  const char *kind = json_text(suspect, "kind");
  enum cause cause = strcmp(kind, "instruction") == 0                    ? CAUSE_INSTRUCTION
                     : strcmp(kind, "mapping") == 0                      ? CAUSE_MAPPING
                     : json_is_true(json_object_get(suspect, "changed")) ? CAUSE_WRITTEN_GLOBAL
                                                                         : CAUSE_READ_GLOBAL;
  AUTO_FREE char *name = json_object_size(names[cause]) < NAMES_SHOWN ? name_suspect(setting, suspect, cause) : NULL;
  if (name)
    json_object_set_new_nocheck(names[cause], name, json_true());
}

/* The search may end in a divergence, and sends what it has found by then. */
static void gather_suspects(const struct replay *replay, uint64_t turn, uint64_t actor, json_t *const names[CAUSES]) {
  struct setting setting = *replay->setting;
  AUTO_REPLAY probe = {0};
  struct record record;
  setting.backtrace = NULL;
  setting.deadline = 0;
  enum status status = replay_beside(&probe, &setting, replay, 0);
  if (status == STATUS_OK) {
    struct writer *out = replay_begin(&probe, CONTROL_SUSPECTS);
    tb__write_number(out, turn + 1);
    tb__write_number(out, actor);
    status = replay_ask(&probe, &record);
  }
  for (; status == STATUS_OK && record.kind == CONTROL_ITEMS; status = replay_take(&probe, &record)) {
    json_auto_t *suspect = read_items(&record.fields);
    add_suspect(&setting, suspect, names);
  }
  json_decref(setting.backtrace);
}

static void write_cause(FILE *out, enum cause cause, json_t *names) {
  const char *before = " ";
  fprintf(out, " Turns %s", causes[cause].deed);
  for (void *at = json_object_iter(names); at; at = json_object_iter_next(names, at), before = ", ")
    fprintf(out, "%s%s", before, json_object_iter_key(at));
  fprintf(out, ". %s.", causes[cause].advice);
}

static bool has_likely_cause(json_t *const names[CAUSES]) {
  size_t count = 0;
  for (enum cause cause = 0; cause < CAUSE_READ_GLOBAL; cause++)
    count += json_object_size(names[cause]);
  return count;
}

char *diagnose_cause(const struct replay *replay, uint64_t turn, uint64_t actor) {
  if (recording_is_of_guest(replay->setting->recording))
    return tb__format(" Look for memory that is shared with another process, for the instructions rdtsc and rdrand, "
                      "and for values that were never set.");
  json_t *names[CAUSES];
  char *text;
  size_t size;
  FILE *out = open_memstream(&text, &size);
  if (!out)
    tb__fatal("out of memory");
  for (enum cause cause = 0; cause < CAUSES; cause++)
    names[cause] = json_object();
  gather_suspects(replay, turn, actor, names);
  if (actor && !has_likely_cause(names))
    gather_suspects(replay, turn, 0, names);
  for (enum cause cause = 0; cause < CAUSES; cause++)
    if (json_object_size(names[cause]) && (cause < CAUSE_READ_GLOBAL || !has_likely_cause(names)))
      write_cause(out, cause, names[cause]);
  if (!has_likely_cause(names))
    fputs(" Look for memory that actors or threads share without a lock, and for values that were never set.", out);
  for (enum cause cause = 0; cause < CAUSES; cause++)
    json_decref(names[cause]);
  fclose(out);
  return text;
}

static char *name_member(const struct setting *setting, const struct report *report, uint64_t offset) {
  AUTO_SYMBOLS symbols = symbols_open(setting->recording, setting->program, report->file);
  AUTO_FREE char *member = symbols_member(&symbols, report->handler, report->state_size, offset);
  return member ? tb__format("field `%s`", member) : tb__format("field at byte %" PRIu64, offset);
}

static char *name_place(const struct setting *setting, const struct report *report, uint64_t offset) {
  if (report->kind == DIFFERENCE_OUTPUT)
    return tb__format("what it prints");
  if (report->kind == DIFFERENCE_SENT)
    return tb__format("the data of %s", report->name);
  if (report->kind == DIFFERENCE_FIELD)
    return *report->name ? tb__format("its field `%s`", report->name) : tb__format("what `inspect` shows");
  AUTO_FREE char *member = name_member(setting, report, report->kind == DIFFERENCE_BLOCK ? report->offset : offset);
  return tb__format(report->kind == DIFFERENCE_BLOCK ? "the memory behind its %s" : "its %s", member);
}

enum status diagnose_difference(const struct replay *replay, const struct report *report, uint64_t offset) {
  AUTO_FREE char *place = name_place(replay->setting, report, offset);
  AUTO_FREE char *cause = diagnose_cause(replay, report->turn, report->actor);
  AUTO_FREE char *actor = report->actor ? tb__format(", in %s (actor %" PRIu64 ")", report->actor_name, report->actor)
                                        : tb__format("%s", "");
  return FAIL(STATUS_DIVERGED, "the replay is not exact after turn %" PRIu64 "%s: %s is not as in the live run.%s",
              report->turn, actor, place, cause);
}
