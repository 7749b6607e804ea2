/* Makes, lists and cancels bookings. */
#include "acmeair.h"

#include <string.h>

TB_MESSAGE(seat_found, (tb_blob *, flight));
TB_MESSAGE(seat_taken, (tb_blob *, flight));

/* The race: until the seat is taken, another booking on the flight finds the same one. One statement would do both. */
static void give_seat(const struct service *service, const char *flight) {
  TB_THEN(QUERY(service->database, FIND_FREE_SEAT, flight), seat_found, tb_blob_new(flight, strlen(flight)));
}

static void on_seat_found(struct service *service, const struct seat_found *message) {
  if (!tb_error())
    TB_THEN(QUERY(service->database, TAKE_SEAT, tb_blob_data(message->flight), tb_blob_data(TB_RESULT(found)->text)),
            seat_taken, message->flight);
}

static void on_seat_taken(struct service *service, const struct seat_taken *message) {
  service->sold_a_seat_twice |= !tb_error() && !TB_RESULT(found)->text;
}

static const char *check(const void *state) {
  return ((const struct service *)state)->sold_a_seat_twice ? "two bookings were given one seat" : NULL;
}

static void on_book_flights(struct service *service, const struct book_flights *message) {
  tb_request request = message->request;
  const char *form = tb_blob_data(tb_http_body(request)), *fields[2], *back_flight = "";
  char out_id[ID_BYTES], back_id[ID_BYTES] = "";
  bool one_way = is_true(form, "oneWayFlight");
  if (!READ_FORM(request, form, fields, "userid", "toFlightId") ||
      (!one_way && !READ_FORM(request, form, &back_flight, "retFlightId")))
    return;
  make_id(out_id);
  if (!one_way)
    make_id(back_id);
  tb_promise *booked = QUERY(service->database, BOOK, fields[0], out_id, fields[1], back_id, back_flight);
  reply_when_queried(service, request, booked, "no such customer or flight");
  if (has_seat_race)
    give_seat(service, fields[1]);
}

static void on_list_bookings(struct service *service, const struct list_bookings *call) {
  reply_when_queried(service, call->request, QUERY(service->database, LIST_BOOKINGS, last_part(call->path)), "");
}

static void on_cancel_booking(struct service *service, const struct cancel_booking *message) {
  tb_request request = message->request;
  const char *fields[2];
  if (READ_FORM(request, tb_blob_data(tb_http_body(request)), fields, "number", "userid"))
    reply_when_queried(service, request, QUERY(service->database, CANCEL_BOOKING, fields[0], fields[1]), "");
}

TB_HANDLERS(bookings_handlers, struct service, (book_flights, on_book_flights), (list_bookings, on_list_bookings),
            (cancel_booking, on_cancel_booking), (queried, on_queried), (seat_found, on_seat_found),
            (seat_taken, on_seat_taken));
const tb_class bookings_class = {
    .name = "bookings", TB_HANDLED_BY(bookings_handlers), .inspect = inspect_service, .check = check};
