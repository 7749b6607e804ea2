/* A device is the outside half of a built-in source: it lives on the I/O thread, which runs libuv's loop, and exists
 * only in a live run. Its actor commands it through recorded calls, and hears from it by external messages. */
#ifndef CORE_IO_DEVICE_H
#define CORE_IO_DEVICE_H

#include "core/base/base.h"

#include <turnback/io.h>
#include <uv.h>

struct device;
typedef void device_job(struct device *device, tb_blob *input); /* `input` lasts for the job, unless kept */

/* All jobs run on the I/O thread. */
struct device_kind {
  size_t size; /* of the struct that starts with the device */
  size_t window;
  bool background;
  device_job *start;  /* gets a copy of the opening call's input */
  device_job *resume; /* there is room again after TB_FULL; may be NULL */
  device_job *stop;   /* the actor is gone: close every handle, with tb__device_close_handle; may be NULL */
  /* For tb__device_write. The first runs in the turn, and gives how many bytes it has dealt with. The second gets the
   * rest, if there is any. */
  size_t (*write_now)(struct device *device, const void *bytes, size_t size);
  device_job *write;
};

struct device {
  const struct device_kind *kind;
  tb_source *source;   /* NULL once it is stopped */
  unsigned references; /* its actor's, and one for each handle, request and thread; the I/O thread's */
};

/* In a turn: opens this actor's device, by a recorded call of that name. */
void tb__device_open(const char *name, const struct device_kind *kind, const void *input, size_t size);

/* In a turn: has the job run with a copy of the input, by a recorded call. Jobs run in order. */
void tb__device_command(const char *name, device_job *job, const void *input, size_t size);

/* The same, for output. If that is an answer to a client, a free run may send something else, and still gets the next
 * requests. */
void tb__device_write(bool is_answer, const void *bytes, size_t size);

/* Set in a fork, which has no I/O thread, and must leave its parent's connections alone. */
extern bool tb__devices_are_parents;

/* The rest is for the I/O thread. */
uv_loop_t *tb__device_loop(void);

tb_flow tb__device_emit(struct device *device, const tb_message *message, const void *args);
#define DEVICE_EMIT(device, name, ...) tb__device_emit(device, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* Runs `work` on a new thread, and then `done` on this one, stopped or not. libuv's own pool would not do: the process
 * waits for that when it exits, even in a restored clone, which does not have its threads. */
void tb__device_offload(struct device *device, device_job *work, device_job *done);

/* Counts in a handle that has just been initialised, or a request that has just been made, and sets its `data`. */
void tb__device_keep(struct device *device, void *handle_or_request);
void tb__device_release(struct device *device);

/* Does nothing if the handle was never initialised, or is closing. */
void tb__device_close_handle(void *handle);

#endif
