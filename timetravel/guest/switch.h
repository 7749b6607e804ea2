/* All of a guest's recording that depends on the processor: moving between stacks, and starting threads
 * and handlers. A thread here is a struct whose first two members are the program's stack pointer, and Turnback's
 * stack. */
#ifndef TIMETRAVEL_GUEST_SWITCH_H
#define TIMETRAVEL_GUEST_SWITCH_H

#include <stdbool.h>
#include <stdint.h>
#include <ucontext.h>

struct guest_thread;
typedef void serve_function(struct guest_thread *thread);

/* Runs the function on Turnback's stack. What that leaves in registers is cleared, since the program may store them. */
void tb__cross(struct guest_thread *thread, serve_function *function);
/* The same for a thread that has crossed already. When the function returns, so does the thread's tb__cross. */
_Noreturn void tb__cross_again(struct guest_thread *thread, serve_function *function);

/* For the child of that trapped call: writes a frame below `stack`, and returns its stack pointer as if it had crossed.
 */
void *tb__first_frame(const ucontext_t *trap, char *stack);
/* Starts a thread, which does tb__cross_again. Returns as `clone` does. */
long tb__clone_into(uint64_t flags, struct guest_thread *thread, void *thread_pointer, serve_function *function);

/* Calls a signal's handler with the first three, below `stack` unless that is NULL. */
void tb__call_handler(int number, void *info, void *context, void *handler, void *stack);

/* Has a call that was trapped made anew. */
void tb__trap_undo(ucontext_t *context, long number);
uintptr_t tb__program_counter_in(const ucontext_t *context);
uintptr_t tb__stack_pointer_in(const ucontext_t *context);

/* Call the first once, before the second. */
void tb__switch_prepare(void);
void tb__set_thread_pointer(void *pointer);
/* The words at a thread pointer that point to it. */
void tb__thread_pointer_moved(void *pointer);

#endif
