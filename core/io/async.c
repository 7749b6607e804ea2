/* Blocking calls, made on libuv's threads. */
#include "core/io/device.h"

#include <errno.h>
#include <stdlib.h>

TB_MESSAGE(tb_call_start, (const tb_syscall *, call), (void *, context), (tb_blob *, input), (uint64_t, output_size));

struct errand {
  struct device device;
  uv_work_t work;
  struct tb_call_start order;
};

static void perform(uv_work_t *work) {
  struct errand *errand = work->data;
  const struct tb_call_start *order = &errand->order;
  AUTO_FREE void *output = tb__allocate(order->output_size);
  tb_io io = {order->context, tb_blob_data(order->input), tb_blob_size(order->input), output, order->output_size};
  errno = 0;
  struct tb_returned returned = {.value = order->call->perform(&io)};
  returned.error = errno;
  returned.output = tb_blob_copy(output, smaller(io.output_size, order->output_size));
  returned.blob = io.blob;
  tb_source_emit(errand->device.source, &tb_returned_message, &returned);
  tb_blob_drop(returned.output);
  tb_blob_drop(returned.blob);
}

static void on_performed(uv_work_t *work, int status) {
  struct errand *errand = work->data;
  tb_blob_drop(errand->order.input);
  tb__device_release(&errand->device);
}

static void start_errand(struct device *device, tb_blob *input) {
  struct errand *errand = (struct errand *)device;
  errand->order = *(const struct tb_call_start *)tb_blob_data(input);
  tb__device_keep(device, &errand->work);
  uv_queue_work(tb__device_loop(), &errand->work, perform, on_performed);
}

static void stop_errand(struct device *device, tb_blob *unused) {
  uv_cancel((uv_req_t *)&((struct errand *)device)->work); /* in vain, if it has begun */
}

static const struct device_kind errand_kind = {
    .size = sizeof(struct errand), .start = start_errand, .stop = stop_errand};

/* The order holds addresses, so it travels as the context, and only the call's own name and input are compared. */
static int64_t send_errand(tb_io *io) {
  const struct tb_call_start *order = io->context;
  tb_blob_keep(order->input);
  tb__device_open("tb_call_async", &errand_kind, order, sizeof *order);
  return 0;
}

static void on_start(void *state, const void *args) {
  const struct tb_call_start *order = args;
  *(tb_resolver *)state = tb_defer();
  tb_call(&(tb_syscall){.name = order->call->name, .perform = send_errand},
          &(tb_io){(void *)order, tb_blob_data(order->input), tb_blob_size(order->input)});
}

static void on_returned(void *state, const void *args) {
  tb_resolve(*(tb_resolver *)state, &tb_returned_message, args);
  tb_stop();
}

static const tb_class call_class = {
    .name = "call",
    .state_size = sizeof(tb_resolver),
    .methods = TB_METHODS(TB_ON(tb_call_start, on_start), TB_ON(tb_returned, on_returned)),
};

tb_promise *tb_call_async(const tb_syscall *call, const tb_io *io) {
  if (!call || !call->name || !call->perform)
    tb__fatal("a system call needs a name and a `perform`");
  static const tb_io none;
  io = io ? io : &none;
  tb_blob *input = tb_blob_new(io->input, io->input_size);
  return TB_ASK(tb_spawn(&call_class, NULL), tb_call_start, call, io->context, input, io->output_size);
}
