#include "replay/protocol/frames.h"

#include "core/sched/worker.h"

#include <dlfcn.h>
#include <link.h>
#include <unwind.h>

#define FRAMES_MAX 64

struct walk {
  struct writer *out;
  unsigned frames;
  bool begun;
  uintptr_t first; /* unless 0, it begins where a signal came at that address */
  const struct link_map *left_out;
};

/* Unlike dladdr, this takes no lock. A thread that stands still may hold the loader's. */
static const struct link_map *file_around(uintptr_t address) {
  struct dl_find_object found;
  return _dl_find_object(to_pointer(address), &found) == 0 ? found.dlfo_link_map : NULL;
}

static _Unwind_Reason_Code write_frame(struct _Unwind_Context *context, void *argument) {
  struct walk *walk = argument;
  int interrupted;
  uintptr_t address = _Unwind_GetIPInfo(context, &interrupted);
  walk->begun |= interrupted && (!walk->first || address == walk->first);
  address -= !interrupted; /* inside the call, and not after it */
  const struct link_map *file = walk->begun ? file_around(address) : NULL;
  if (file && file != walk->left_out) {
    tb__write_text(walk->out, file->l_name);
    tb__write_number(walk->out, address - file->l_addr);
    walk->frames++;
  }
  return walk->frames < FRAMES_MAX ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static _Unwind_Reason_Code find_interruption(struct _Unwind_Context *context, void *found) {
  _Unwind_GetIPInfo(context, found);
  return *(int *)found ? _URC_END_OF_STACK : _URC_NO_REASON;
}

void tb__write_guests_frames(struct writer *out, uintptr_t fault) {
  _Unwind_Backtrace(write_frame, &(struct walk){out, 0, !fault, fault, file_around((uintptr_t)write_frame)});
}

void tb__write_frames(struct writer *out) {
  int interrupted = 0;
  if (tb__runtime.is_guest)
    return tb__write_guests_frames(out, 0);
  _Unwind_Backtrace(find_interruption, &interrupted);
  _Unwind_Backtrace(write_frame, &(struct walk){.out = out, .begun = !interrupted});
}
