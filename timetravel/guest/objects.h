/* The files, sockets and pipes of a guest's free run: what each has to read, and what becomes of a write.
 *
 * What came from outside comes again, in order for each object. For the rest, see channels.h. */
#ifndef TIMETRAVEL_GUEST_OBJECTS_H
#define TIMETRAVEL_GUEST_OBJECTS_H

#include "timetravel/guest/descriptors.h"
#include "timetravel/guest/pieces.h"
#include "timetravel/guest/script.h"

struct object {
  uint32_t id;
  const struct record *input; /* the next from outside */
  size_t taken;               /* of its data */
  bool has_answered;          /* the program has, since the last input */
  bool has_ended, is_reset;
  uint64_t late_until; /* a step of the run */
  /* Of a channel or a counter. */
  bool is_foreign;     /* only others write to it, so what the program has read there is input */
  bool is_opaque;      /* the program writes to it, but it also has what cannot be simulated */
  bool is_read_to_end; /* in the script */
  uint64_t written, read;
  struct pieces queue;
  struct object_start {
    int64_t amount, gain; /* the second is since then, so far in the script */
    bool has_writes, is_shared;
    struct pieces later; /* what the script writes */
  } start;
  /* Of a file. */
  uint64_t hash;
  unsigned openings;
  /* For an epoll that goes by edges. */
  uint64_t seen;
  bool owes_room;
};

/* How far the run has come. Input has arrived if it is of a turn before `turn`. */
extern struct horizon {
  uint32_t turn;
  uint64_t step;
  bool is_at_end;
} tb__horizon __attribute__((visibility("hidden")));

/* After tb__channels_begin. */
void tb__objects_begin(void);
struct object *tb__object(uint32_t id);

/* Whether the record is one of its object's inputs. */
bool tb__is_input(const struct record *record);

/* The next input, if it has arrived. */
const struct record *tb__input_of(const struct object *object);
bool tb__is_readable(const struct object *object);
void tb__input_is_taken(struct object *object);

/* Fills the call's buffers, and returns how many bytes they have taken. */
size_t tb__give_bytes(const struct guest_thread *thread, const void *bytes, size_t size);

/* These give the call its result, for a descriptor that is no file; or return false if it must wait. */
bool tb__object_receive(struct guest_thread *thread);
void tb__object_send(struct guest_thread *thread);

/* After any answer, whether these have given it or, with a record, the script. */
void tb__objects_follow(const struct kernel_call *call, const struct record *record);

#endif
