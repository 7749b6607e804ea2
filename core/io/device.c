#include "core/io/device.h"

#include "core/outside/simulation.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

struct queued_job {
  struct queued_job *next;
  struct device *device;
  device_job *run;
  tb_blob *argument;
};

/* The thread starts with the first device, and lasts as long as the process. */
static struct {
  pthread_once_t started;
  uv_loop_t loop;
  uv_async_t wakeup;
  pthread_mutex_t lock;
  struct queued_job *first, **end;
} thread = {.started = PTHREAD_ONCE_INIT, .lock = PTHREAD_MUTEX_INITIALIZER, .end = &thread.first};

static void run_jobs(uv_async_t *wakeup) {
  (void)wakeup;
  pthread_mutex_lock(&thread.lock);
  struct queued_job *job = thread.first;
  thread.first = NULL;
  thread.end = &thread.first;
  pthread_mutex_unlock(&thread.lock);
  for (struct queued_job *next; job; job = next) {
    next = job->next;
    job->run(job->device, job->argument);
    tb_blob_drop(job->argument);
    free(job);
  }
}

static void *run_loop(void *unused) {
  pthread_setname_np(pthread_self(), "turnback I/O");
  uv_run(&thread.loop, UV_RUN_DEFAULT);
  return unused;
}

bool tb__devices_are_parents;

static void note_fork(void) {
  tb__devices_are_parents = true;
}

/* With SIGPIPE blocked there, a write to a peer that has gone is an error, and not the end of the program. */
static void start_thread(void) {
  sigset_t pipe_signal, usual;
  pthread_t handle;
  sigemptyset(&pipe_signal);
  sigaddset(&pipe_signal, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &pipe_signal, &usual);
  if ((errno = -uv_loop_init(&thread.loop)) || (errno = -uv_async_init(&thread.loop, &thread.wakeup, run_jobs)) ||
      (errno = pthread_create(&handle, NULL, run_loop, NULL)))
    tb__fatal("cannot start the I/O thread: %m");
  pthread_detach(handle);
  pthread_atfork(NULL, NULL, note_fork);
  pthread_sigmask(SIG_SETMASK, &usual, NULL);
}

static void post(struct device *device, device_job *run, tb_blob *argument) {
  struct queued_job *job = tb__allocate(sizeof *job);
  *job = (struct queued_job){.device = device, .run = run, .argument = argument};
  pthread_mutex_lock(&thread.lock);
  *thread.end = job;
  thread.end = &job->next;
  pthread_mutex_unlock(&thread.lock);
  uv_async_send(&thread.wakeup);
}

static void on_resume(void *context) {
  struct device *device = context;
  if (device->kind->resume)
    post(device, device->kind->resume, NULL);
}

static void stop(struct device *device, tb_blob *unused) {
  tb_source *source = device->source;
  device->source = NULL;
  if (device->kind->stop)
    device->kind->stop(device, unused);
  tb_source_close(source);
  tb__device_release(device);
}

/* Its actor can post no job after this one, so the device outlives all that are queued for it. */
static void on_gone(void *device) {
  post(device, stop, NULL);
}

static int64_t open_device(tb_io *io) {
  const struct device_kind *kind = io->context;
  pthread_once(&thread.started, start_thread);
  struct device *device = tb__allocate(kind->size);
  *device = (struct device){.kind = kind, .references = 1};
  device->source = tb_source_open(&(tb_source_options){device, on_resume, on_gone, kind->window, kind->background});
  post(device, kind->start, tb_blob_copy(io->input, io->input_size));
  errno = 0;
  return 0;
}

void tb__device_open(const char *name, const struct device_kind *kind, const void *input, size_t size) {
  tb_call(&(tb_syscall){.name = name, .perform = open_device}, &(tb_io){(void *)kind, input, size});
}

static int64_t command_device(tb_io *io) {
  post(tb_source_context(), *(device_job **)io->context, tb_blob_copy(io->input, io->input_size));
  errno = 0;
  return 0;
}

void tb__device_command(const char *name, device_job *job, const void *input, size_t size) {
  tb_call(&(tb_syscall){.name = name, .perform = command_device}, &(tb_io){&job, input, size});
}

static int64_t write_through_device(tb_io *io) {
  struct device *device = tb_source_context();
  size_t done = tb__devices_are_parents ? 0 : device->kind->write_now(device, io->input, io->input_size);
  if (done < io->input_size)
    post(device, device->kind->write, tb_blob_copy((const char *)io->input + done, io->input_size - done));
  errno = 0;
  return *(const bool *)io->context ? OUTPUT_VALUE : 0;
}

void tb__device_write(bool is_answer, const void *bytes, size_t size) {
  tb_call(&(tb_syscall){.name = "tb_write",
                        .perform = write_through_device,
                        .nature_ = is_answer ? NATURE_OUTPUT : NATURE_PLAIN},
          &(tb_io){&is_answer, bytes, size});
}

uv_loop_t *tb__device_loop(void) {
  return &thread.loop;
}

tb_flow tb__device_emit(struct device *device, const tb_message *message, const void *args) {
  return device->source ? tb_source_emit(device->source, message, args) : TB_GONE;
}

struct offload {
  struct device *device;
  device_job *work, *done;
};

static void release(struct device *device, tb_blob *unused) {
  tb__device_release(device);
}

static void *run_offload(void *argument) {
  AUTO_FREE struct offload *offload = argument;
  offload->work(offload->device, NULL);
  post(offload->device, offload->done, NULL);
  post(offload->device, release, NULL);
  return NULL;
}

void tb__device_offload(struct device *device, device_job *work, device_job *done) {
  struct offload *offload = tb__allocate(sizeof *offload);
  pthread_t handle;
  *offload = (struct offload){device, work, done};
  device->references++;
  if (pthread_create(&handle, NULL, run_offload, offload) == 0)
    pthread_detach(handle);
  else
    run_offload(offload); /* slow, but nothing is lost */
}

void tb__device_keep(struct device *device, void *handle_or_request) {
  *(void **)handle_or_request = device; /* `data` is the first member of both */
  device->references++;
}

void tb__device_release(struct device *device) {
  if (!--device->references)
    free(device);
}

static void on_handle_closed(uv_handle_t *handle) {
  tb__device_release(handle->data);
}

void tb__device_close_handle(void *handle) {
  if (((uv_handle_t *)handle)->data && !uv_is_closing(handle))
    uv_close(handle, on_handle_closed);
}
