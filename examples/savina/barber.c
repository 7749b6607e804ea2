/* A factory makes customers, who wait for the barber if there is room, and otherwise come again when one has left. */
#include "savina.h"

#define CHAIRS 1000
#define EFFORT_MAX 1000

TB_MESSAGE(enter, (tb_ref, customer));
TB_MESSAGE(returned, (tb_ref, customer));
TB_MESSAGE(call_next, (tb_ref, barber));
TB_MESSAGE(full);
TB_MESSAGE(be_seated);
TB_MESSAGE(shorn, (uint64_t, style));

struct customer {
  tb_ref judge, factory;
};

static void on_full(void *state, const void *args) {
  TB_SEND(((struct customer *)state)->factory, returned, tb_self());
}

static void on_nothing(void *state, const void *args) {}

static void on_shorn(void *state, const void *args) {
  TB_SEND(((struct customer *)state)->judge, report, 1, ((const struct shorn *)args)->style + tb_id(tb_self()));
  TB_SEND(((struct customer *)state)->factory, finish);
  tb_stop();
}

static const tb_class customer_class = {
    "customer", sizeof(struct customer),
    TB_METHODS(TB_ON(full, on_full), TB_ON(be_seated, on_nothing), TB_ON(begin, on_nothing), TB_ON(shorn, on_shorn))};

struct room {
  tb_ref sleeping_barber;
  uint64_t entered, served;
  tb_ref chairs[CHAIRS];
};

static void serve_next(struct room *room) {
  if (room->served == room->entered || !tb_id(room->sleeping_barber))
    return;
  TB_SEND(room->sleeping_barber, enter, room->chairs[room->served++ % CHAIRS]);
  room->sleeping_barber = (tb_ref){0};
}

static void on_enter(void *state, const void *args) {
  struct room *room = state;
  tb_ref customer = ((const struct enter *)args)->customer;
  if (room->entered - room->served == CHAIRS) {
    TB_SEND(customer, full);
    return;
  }
  room->chairs[room->entered++ % CHAIRS] = customer;
  TB_SEND(customer, be_seated);
  serve_next(room);
}

static void on_call_next(void *state, const void *args) {
  ((struct room *)state)->sleeping_barber = ((const struct call_next *)args)->barber;
  serve_next(state);
}

static const tb_class room_class = {"room", sizeof(struct room),
                                    TB_METHODS(TB_ON(enter, on_enter), TB_ON(call_next, on_call_next))};

struct staff {
  tb_ref judge, room;
  uint64_t customers, seed, work;
  uint64_t inside, outside_count;
  tb_ref *outside;
};

static void exert(struct staff *staff) {
  staff->work = toil(staff->work, 10 + draw_below(&staff->seed, EFFORT_MAX));
}

static void on_cut(void *state, const void *args) {
  struct staff *self = state;
  tb_ref customer = ((const struct enter *)args)->customer;
  TB_SEND(customer, begin);
  exert(self);
  TB_SEND(customer, shorn, self->work);
  TB_SEND(self->room, call_next, tb_self());
}

static void send_in(struct staff *factory, tb_ref customer) {
  factory->inside++;
  TB_SEND(factory->room, enter, customer);
}

/* One a turn, since what a turn sends leaves only when it ends. */
static void on_make(void *state, const void *args) {
  struct staff *factory = state;
  send_in(factory, tb_spawn(&customer_class, &(struct customer){factory->judge, tb_self()}));
  exert(factory);
  if (--factory->customers)
    TB_SEND(tb_self(), begin);
}

static void on_left(void *state, const void *args) {
  struct staff *factory = state;
  factory->inside--;
  if (factory->outside_count)
    send_in(factory, factory->outside[--factory->outside_count]);
}

static void on_returned(void *state, const void *args) {
  struct staff *factory = state;
  factory->outside[factory->outside_count++] = ((const struct returned *)args)->customer;
  if (factory->inside == 1)
    on_left(state, NULL);
  else
    factory->inside--;
}

static const tb_class barber_class = {"barber", sizeof(struct staff), TB_METHODS(TB_ON(enter, on_cut))};
static const tb_class factory_class = {
    "factory", sizeof(struct staff),
    TB_METHODS(TB_ON(begin, on_make), TB_ON(returned, on_returned), TB_ON(finish, on_left))};

static uint64_t start(uint64_t size) {
  struct staff staff = {tb_self(), tb_spawn(&room_class, NULL), size};
  TB_SEND(staff.room, call_next, tb_spawn(&barber_class, &staff));
  staff.outside = tb_alloc(size * sizeof(tb_ref));
  TB_SEND(tb_spawn(&factory_class, &staff), begin);
  return size;
}

const struct benchmark barber = {"barber", 5000, start, is_size};
