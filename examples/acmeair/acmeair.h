/* Acme-Air, an airline's booking service. Requests go from the HTTP server to the gate, which checks the session; from
 * there to the flights, bookings or customers actor; and from those to the database, which alone touches SQLite. */
#ifndef ACMEAIR_H
#define ACMEAIR_H

#include <turnback/http.h>

#define API "/rest/api"

/* ---- The database. Every statement takes texts as bound values, and gives one text or nothing. ---- */

enum statement {
  LOG_IN,
  LOG_OUT,
  FIND_SESSION,
  FIND_FLIGHTS,
  BOOK,
  FIND_FREE_SEAT,
  TAKE_SEAT,
  LIST_BOOKINGS,
  CANCEL_BOOKING,
  FIND_CUSTOMER,
  UPDATE_CUSTOMER,
  STATEMENTS,
};

TB_MESSAGE(found, (tb_blob *, text)); /* NULL if there was no row */

/* `opened` resolves, or breaks with what went wrong. */
tb_ref spawn_database(const char *path, int customers, tb_promise **opened);
tb_promise *close_database(tb_ref database);

/* Resolves to `found`, or breaks. `values` ends with NULL. */
tb_promise *query(tb_ref database, enum statement statement, const char *const *values);
#define QUERY(database, statement, ...) query(database, statement, (const char *const[]){__VA_ARGS__, NULL})

/* ---- The services. The gate sends them these once it has checked the session. ---- */

TB_HTTP_MESSAGE(query_flights);
TB_HTTP_MESSAGE(book_flights);
TB_HTTP_MESSAGE(list_bookings);
TB_HTTP_MESSAGE(cancel_booking);
TB_HTTP_MESSAGE(get_customer);
TB_HTTP_MESSAGE(update_customer);

struct service {
  tb_ref database;
  uint64_t in_flight, served;
  bool sold_a_seat_twice;
};

extern const tb_class flights_class, bookings_class, customers_class;

/* Resolves once the server has been sent its routes. */
tb_promise *spawn_gate(tb_ref server, tb_ref database);

/* ---- What the services share ---- */

/* Set once, before the run: print a line for each reply. */
extern bool logs_replies;

/* Likewise: give each booking a seat, in a way that has a race for `turnback explore` to find. */
extern bool has_seat_race;

void reply(tb_request request, const tb_http_response *response);
void reply_text(tb_request request, int status, const char *text);

/* The named fields of the request's form. If one is missing, it replies with 400 and returns false. */
bool read_form(tb_request request, const char *form, const char *const *names, const char **values);
#define READ_FORM(request, form, values, ...) read_form(request, form, (const char *const[]){__VA_ARGS__, NULL}, values)

bool is_true(const char *form, const char *name);

/* What follows the path's last slash. */
const char *last_part(const tb_blob *path);

#define ID_BYTES 33
void make_id(char id[ID_BYTES]);

/* Replies with the query's JSON; or with 404 and `missing`, if it has no row. The class must have on_queried. */
TB_MESSAGE(queried, (tb_request, request), (char[32], missing));
void reply_when_queried(struct service *service, tb_request request, tb_promise *result, const char *missing);
void on_queried(struct service *service, const struct queried *queried);

/* In a callback on a query: replies with 500 and returns true if that failed. */
bool query_failed(tb_request request);

void inspect_service(const void *state, tb_inspector *out);

#endif
