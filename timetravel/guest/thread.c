#include "timetravel/guest/thread.h"

#include "core/actor/heap.h"
#include "core/actor/retired_names.h"
#include "core/outside/address_area.h"
#include "timetravel/guest/switch.h"

#include <linux/futex.h>
#include <linux/sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>

/* A slot is a gap, a stack and a struct guest_thread. Slots lie below the program's stacks, as debuggers expect of the
 * frames that those have called. A guest keeps its own malloc, so that part of the area is unused. */
#define SLOT_BYTES ((size_t)256 << 10)
#define GAP_BYTES ((size_t)16 << 10)
#define THREAD_BYTES ((sizeof(struct guest_thread) + PAGE_BYTES - 1) & -PAGE_BYTES)

struct guest tb__guest;
_Thread_local struct guest_thread *tb__guest_self;

static struct guest_thread *slot_at(size_t index) {
  return (struct guest_thread *)(tb__area(AREA_MALLOC) + (index + 1) * SLOT_BYTES - THREAD_BYTES);
}

struct guest_thread *tb__guest_thread_after(const struct guest_thread *thread) {
  size_t index = thread ? ((uintptr_t)thread - (uintptr_t)slot_at(0)) / SLOT_BYTES + 1 : 0;
  while (index < tb__guest.slot_count && !slot_at(index)->is_alive)
    index++;
  return index < tb__guest.slot_count ? slot_at(index) : NULL;
}

struct guest_thread *tb__guest_thread_with_id(pid_t id) {
  EACH_GUEST_THREAD(thread) {
    if (thread->id == id)
      return thread;
  }
  return NULL;
}

bool tb__guest_has_thread(const struct guest_thread *thread) {
  return thread < slot_at(tb__guest.slot_count) && thread->is_alive;
}

struct guest_thread *tb__guest_free_slot(void) {
  size_t index = 0;
  while (index < tb__guest.slot_count && slot_at(index)->is_alive)
    index++;
  if (index < tb__guest.slot_count)
    return slot_at(index);
  if (!tb__area_map(tb__area(AREA_MALLOC) + index * SLOT_BYTES + GAP_BYTES, SLOT_BYTES - GAP_BYTES))
    return NULL;
  tb__guest.slot_count++;
  return slot_at(index)->own_stack = slot_at(index);
}

bool tb__is_on_own_stack(const struct guest_thread *thread, uintptr_t address) {
  return (uintptr_t)thread->own_stack - address < SLOT_BYTES;
}

bool tb__task_request(const struct kernel_call *call, struct task_request *request) {
  const long *words = call->arguments;
  const struct clone_args *given = to_pointer(words[0]);
  if (call->number == SYS_clone)
    *request = (struct task_request){(uint64_t)words[0], to_pointer(words[1]), to_pointer(words[2]),
                                     to_pointer(words[3]), to_pointer(words[4])};
  else if (call->number == SYS_clone3 && given && words[1] >= CLONE_ARGS_SIZE_VER0)
    *request =
        (struct task_request){given->flags, to_pointer(given->stack + given->stack_size), to_pointer(given->parent_tid),
                              to_pointer(given->child_tid), to_pointer(given->tls)};
  else if (call->number == SYS_fork || call->number == SYS_vfork)
    *request = (struct task_request){call->number == SYS_vfork ? CLONE_VM | CLONE_VFORK : 0};
  else
    return false;
  return true;
}

void tb__guest_thread_begins(const struct guest_thread *parent, const struct task_request *request) {
  struct guest_thread *child = tb__guest_free_slot();
  if (!child)
    tb__fatal("out of memory");
  child->is_alive = true;
  child->fault = (struct fault){0};
  child->free = (struct free_thread){0};
  child->pending_count = 0;
  child->id = (pid_t)parent->call.result;
  child->cleared_id = request->flags & CLONE_CHILD_CLEARTID ? request->child_id : NULL;
  child->robust_list = NULL;
  child->thread_pointer = request->thread_pointer;
  child->float_modes =
      (struct float_modes){parent->call.trap->uc_mcontext.fpregs->mxcsr, parent->call.trap->uc_mcontext.fpregs->cwd};
  child->mask = parent->mask;
  child->handler_stack = (stack_t){.ss_flags = SS_DISABLE};
  child->start = (struct crossing){GUEST_START, .returns_to = tb__trapped_address(parent->call.trap)};
  child->crossing = &child->start;
  child->call = (struct kernel_call){GUEST_START};
  child->stack_pointer = tb__first_frame(parent->call.trap, request->stack);
  child->actor = actor_at(tb_spawn_named(parent->actor->class, &child, "%s", actor_name(parent->actor)).slot_);

  if (request->flags & CLONE_PARENT_SETTID)
    *request->parent_id = child->id;
  if (request->flags & CLONE_CHILD_SETTID)
    *request->child_id = child->id;
  ptrdiff_t place = (char *)&tb__guest_self - (char *)thread_pointer_here();
  *(struct guest_thread **)((char *)child->thread_pointer + place) = child;
}

/* A link with its lowest bit set is to a mutex that only the kernel can hand on. */
static void abandon_robust_mutexes(const struct guest_thread *thread) {
  const struct robust_list_head *head = thread->robust_list;
  const struct robust_list *each = head ? head->list.next : NULL;
  for (int i = 0; each && each != &head->list && !((uintptr_t)each & 1) && i < ROBUST_LIST_LIMIT; i++) {
    uint32_t *word = to_pointer((uintptr_t)each + (uintptr_t)head->futex_offset);
    each = each->next;
    if ((*word & FUTEX_TID_MASK) != (uint32_t)thread->id)
      continue;
    __atomic_fetch_xor(word, (uint32_t)thread->id | (~*word & FUTEX_OWNER_DIED), __ATOMIC_RELEASE);
    TRUSTED(futex, (long)word, FUTEX_WAKE, 1);
  }
}

/* The kernel would do these things at a moment that no replay could know. */
void tb__guest_thread_ends(struct guest_thread *thread) {
  abandon_robust_mutexes(thread);
  thread->is_alive = false;
  if (thread->cleared_id)
    __atomic_store_n(thread->cleared_id, 0, __ATOMIC_RELEASE);
  tb_stop();
}

void tb__guest_thread_rename(struct guest_thread *thread, const char *name) {
  struct worker *worker = tb__runtime.workers;
  struct actor *actor = thread->actor;
  if (!*name)
    return;
  if (actor->name) {
    tb__names_retire(worker, actor);
    tb__heap_give(worker, actor->name);
  }
  actor->name = memset(tb__heap_take(worker, THREAD_NAME_BYTES), 0, THREAD_NAME_BYTES);
  memcpy(actor->name, name, strnlen(name, THREAD_NAME_BYTES - 1));
}
