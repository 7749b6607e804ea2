#include "tests/support/network.h"

#include <time.h>

#define USER "uid7@email.com"
#define PROFILE "/rest/api/customer/byid/" USER

static struct server airline;
static const char *cookie;

static const char *call(const char *line, const char *body) {
  return http(airline.port, line, cookie, body);
}

static json_t *call_for_json(const char *line, const char *body) {
  const char *response = call(line, body);
  assert_response(response, 200, "application/json");
  return parse(strstr(response, "\r\n\r\n") + 4);
}

static void start_and_log_in(void) {
  airline = start_server("127.0.0.1:", ARGV(ACMEAIR, "--port", "0", "--db", "a.db", "--customers", "20"));
  cookie = "";
  const char *response = call("POST /rest/api/login", "login=uid7%40email.com&password=password");
  assert_response(response, 200, "logged in");
  const char *session = strstr(response, "sessionid=");
  cookie = text("Cookie: %.*s\r\n", (int)strcspn(session, ";"), session);
}

static const char *tomorrow(const char *format) {
  char day[64];
  struct tm date;
  strftime(day, sizeof day, format, gmtime_r(&(time_t){time(NULL) + 86400}, &date));
  return text("%s", day);
}

static void a_session_is_needed_and_ends_at_logout(void **state) {
  start_and_log_in();
  assert_response(call("GET " PROFILE, ""), 200, USER);
  assert_response(call("GET /rest/api/login/logout", ""), 200, "logged out");
  assert_response(call("GET " PROFILE, ""), 403, "log in first");
  cookie = "";
  assert_response(call("POST /rest/api/flights/queryflights", ""), 403, "log in first");
  assert_response(call("POST /rest/api/login", "login=" USER "&password=wrong"), 403, "wrong login");
  assert_response(call("GET /rest/api/checkstatus", ""), 200, "OK");
  stop_server(airline);
}

static void a_flight_is_found_booked_and_cancelled_and_that_outlasts_a_restart(void **state) {
  start_and_log_in();
  json_t *trip = call_for_json("POST /rest/api/flights/queryflights",
                               text("fromAirport=AMS&toAirport=YUL&oneWay=false&returnDate=2001-01-01&fromDate=%s",
                                    tomorrow("%a+%b+%d+00:00:00+UTC+%Y")));
  json_t *out = json_array_get(at(trip, "tripFlights"), 0), *flight = json_array_get(at(out, "flightsOptions"), 0);
  assert_int_equal(count_at(trip, "tripLegs"), 2);
  assert_json_equal(json_array_get(at(trip, "tripFlights"), 1),
                    parse("{\"numPages\": 1, \"flightsOptions\": [], \"currentPage\": 0, \"hasMoreOptions\": false, "
                          "\"pageSize\": 10}"));
  assert_int_equal(json_object_size(flight), 10);
  assert_string_equal(text_at(flight, "flightSegment.destPort"), "YUL");

  const char *order = text("userid=" USER "&toFlightId=%s&retFlightId=none", text_at(flight, "_id"));
  assert_response(call("POST /rest/api/bookings/bookflights", order), 404, "no such customer or flight");
  json_t *booked = call_for_json("POST /rest/api/bookings/bookflights", text("%s&oneWayFlight=true", order));
  assert_true(json_is_true(at(booked, "oneWay")));
  stop_server(airline);

  start_and_log_in();
  json_t *bookings = call_for_json("GET /rest/api/bookings/byuser/" USER, "");
  assert_int_equal(json_array_size(bookings), 1);
  assert_json_equal(at(json_array_get(bookings, 0), "_id"), at(booked, "departBookingId"));
  assert_json_equal(call_for_json("POST /rest/api/bookings/cancelbooking",
                                  text("userid=" USER "&number=%s", text_at(booked, "departBookingId"))),
                    parse("{\"status\": \"success\"}"));
  assert_json_equal(call_for_json("GET /rest/api/bookings/byuser/" USER, ""), parse("[]"));
  stop_server(airline);
}

static void bad_input_gets_a_clear_error_and_changes_nothing(void **state) {
  start_and_log_in();
  json_t *before = call_for_json("GET " PROFILE, "");
  for (const char *const *body =
           ARGV("", "{\"status\": ", "[]", "{\"status\": 5}", "{\"address\": null}", "{\"status\": \"\xff\"}");
       *body; body++)
    assert_response(call("POST " PROFILE, *body), 400, "the body is not a customer in JSON: ");
  assert_response(call("POST /rest/api/customer/byid/nobody", "{}"), 404, "no such customer");
  assert_response(call("POST /rest/api/login", "login=x"), 400, "the form lacks the field password");
  assert_response(
      call("POST /rest/api/flights/queryflights", "fromAirport=AMS&toAirport=YUL&oneWay=true&fromDate=soon"), 400,
      "a date must be");
  assert_json_equal(call_for_json("POST " PROFILE, "{\"_id\": \"another\"}"), before);

  EXPECT_ERROR(1, "Address already in use",
               RUN(ACMEAIR, "--port", number(airline.port), "--db", "b.db", "--customers", "1"));
  write_text("text.db", text("%0999d", 0));
  EXPECT_ERROR(1, "cannot use the database text.db: file is not a database",
               RUN(ACMEAIR, "--port", "0", "--db", "text.db"));
  stop_server(airline);
}

static void users_text_reaches_sql_only_as_a_value(void **state) {
  start_and_log_in();
  assert_response(call("POST /rest/api/login", "login=" USER "&password='+OR+'1'='1"), 403, "wrong login");
  assert_response(call("GET /rest/api/customer/byid/'%20OR%201=1%20--", ""), 404, "no such customer");
  call_for_json("POST " PROFILE, "{\"address\": {\"city\": \"'); DROP TABLE customers; -- \\\"\\u00e9\"}}");
  json_t *customer = call_for_json("GET " PROFILE, "");
  assert_string_equal(text_at(customer, "address.city"), "'); DROP TABLE customers; -- \"\xc3\xa9");
  assert_string_equal(text_at(customer, "address.country"), "USA");
  stop_server(airline);
}

static void the_load_driver_passes_a_right_service_and_fails_a_wrong_one(void **state) {
  start_and_log_in();
  const char *driver = built("examples/acmeair/acmeair-load"), *port = number(airline.port);
  assert_int_equal(
      count_at(parse(EXPECT(0, RUN(driver, "--port", port, "--requests", "2000", "--customers", "20")).out), "failed"),
      0);
  assert_contains(EXPECT(1, RUN(driver, "--port", port, "--requests", "100", "--customers", "9999")).err,
                  "expected status 200, but got 403");
  stop_server(airline);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      TEST(a_session_is_needed_and_ends_at_logout),
      TEST(a_flight_is_found_booked_and_cancelled_and_that_outlasts_a_restart),
      TEST(bad_input_gets_a_clear_error_and_changes_nothing),
      TEST(users_text_reaches_sql_only_as_a_value),
      TEST(the_load_driver_passes_a_right_service_and_fails_a_wrong_one),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
