/* A consumer finds a queue empty, and asks to be woken. An item that comes between the two wakes no one. */
#include "races.h"

TB_MESSAGE(poll_queue);
TB_MESSAGE(length, (int, items));
TB_MESSAGE(sleep_on_queue);
TB_MESSAGE(put);
TB_MESSAGE(consume);
TB_MESSAGE(polled);
TB_MESSAGE(woken);

struct queue {
  int items;
  tb_resolver sleeper;
};

static void on_poll(void *state, const void *args) {
  TB_REPLY(length, ((struct queue *)state)->items);
}

static void on_sleep(void *state, const void *args) {
  struct queue *queue = state;
  if (!fixed || !queue->items)
    queue->sleeper = tb_defer();
}

static void on_put(void *state, const void *args) {
  struct queue *queue = state;
  queue->items++;
  tb_resolve(queue->sleeper, NULL, NULL);
}

static const tb_class queue_class = {
    "queue", sizeof(struct queue),
    TB_METHODS(TB_ON(poll_queue, on_poll), TB_ON(sleep_on_queue, on_sleep), TB_ON(put, on_put))};

static void on_consume(void *queue, const void *args) {
  TB_THEN(TB_ASK(*(tb_ref *)queue, poll_queue), polled);
}

static void on_polled(void *queue, const void *args) {
  if (!TB_RESULT(length)->items)
    TB_THEN(TB_ASK(*(tb_ref *)queue, sleep_on_queue), woken);
}

static const tb_class consumer_class = {
    "consumer", sizeof(tb_ref),
    TB_METHODS(TB_ON(consume, on_consume), TB_ON(polled, on_polled), TB_ON(woken, on_consume))};

static void on_start(void *queue, const void *args) {
  *(tb_ref *)queue = tb_spawn(&queue_class, NULL);
  TB_SEND(tb_spawn(&consumer_class, queue), consume);
  TB_THEN(chore(5), put);
}

static void on_produced(void *queue, const void *args) {
  TB_SEND(*(tb_ref *)queue, put);
}

const tb_class lost_wakeup = {"producer", sizeof(tb_ref),
                              TB_METHODS(TB_ON(tb_start, on_start), TB_ON(put, on_produced))};
