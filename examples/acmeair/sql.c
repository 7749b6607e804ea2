#include "sql.h"

/* clang-format off */
const char schema[] =
  "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
  "CREATE TABLE IF NOT EXISTS customers (id TEXT PRIMARY KEY, profile TEXT NOT NULL);"
  "CREATE TABLE IF NOT EXISTS sessions (id TEXT PRIMARY KEY, customer TEXT NOT NULL, expires INTEGER) WITHOUT ROWID;"
  "CREATE INDEX IF NOT EXISTS sessions_by_age ON sessions (expires);"
  "CREATE TABLE IF NOT EXISTS flights (id TEXT PRIMARY KEY, origin TEXT, destination TEXT, day TEXT, flight TEXT,"
  "  UNIQUE (origin, destination, day));"
  "CREATE TABLE IF NOT EXISTS bookings (customer TEXT, id TEXT, flight TEXT, made TEXT, PRIMARY KEY (customer, id))"
  "  WITHOUT ROWID;"
  "CREATE TABLE IF NOT EXISTS seats (flight TEXT, seat INTEGER, PRIMARY KEY (flight, seat)) WITHOUT ROWID;"
  "WITH airports (code, number) AS (SELECT value, key FROM json_each('[\"AMS\", \"BOM\", \"CDG\", \"DEL\", \"FCO\","
  "    \"FRA\", \"HKG\", \"IKA\", \"JFK\", \"LHR\", \"NRT\", \"SIN\", \"SVO\", \"SYD\", \"YUL\"]')),"
  "  days (day) AS (SELECT date('now', value || ' days') FROM json_each('[0, 1, 2, 3, 4]')),"
  "  segments (id, origin, destination, miles) AS (SELECT 'AA' || (a.number * 15 + b.number), a.code, b.code,"
  "    400 + (a.number + 1) * (b.number + 1) * 37 FROM airports a, airports b WHERE a.code != b.code)"
  "INSERT OR IGNORE INTO flights SELECT id || '-' || day, origin, destination, day, json_object("
  "  '_id', id || '-' || day, 'flightSegmentId', id, 'scheduledDepartureTime', day || 'T00:00:00.000Z',"
  "  'scheduledArrivalTime', strftime('%Y-%m-%dT%H:%M:%fZ', day, (miles / 10) || ' minutes'),"
  "  'firstClassBaseCost', 500, 'economyClassBaseCost', 200, 'numFirstClassSeats', 10, 'numEconomyClassSeats', 200,"
  "  'airplaneTypeId', 'B747',"
  "  'flightSegment', json_object('_id', id, 'originPort', origin, 'destPort', destination, 'miles', miles))"
  "FROM segments, days";

const char fill_customers[] =
  "WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT ?1)"
  "INSERT INTO customers SELECT 'uid' || n || '@email.com', json_object("
  "  '_id', 'uid' || n || '@email.com', 'password', 'password', 'status', 'GOLD', 'total_miles', 1000000,"
  "  'miles_ytd', 1000, 'phoneNumber', '919-555-0100', 'phoneNumberType', 'BUSINESS',"
  "  'address', json_object('streetAddress1', '1 Main St.', 'city', 'Anytown', 'stateProvince', 'NC', 'country', 'USA',"
  "    'postalCode', '27617'))"
  "FROM numbers WHERE NOT EXISTS (SELECT 1 FROM customers)";

#define LEG(from, to, day) \
  "json_object('numPages', 1, 'flightsOptions', (SELECT json_group_array(json(flight)) FROM flights" \
  "  WHERE origin = " from " AND destination = " to " AND day = " day ")," \
  "  'currentPage', 0, 'hasMoreOptions', json('false'), 'pageSize', 10)"

const char *const statements[STATEMENTS] = {
  [LOG_IN] = /* session, customer, password */
    "DELETE FROM sessions WHERE expires < unixepoch();"
    "INSERT INTO sessions SELECT ?1, id, unixepoch() + 86400 FROM customers"
    "  WHERE id = ?2 AND json_extract(profile, '$.password') = ?3 RETURNING id",
  [LOG_OUT] = "DELETE FROM sessions WHERE id = ?1",
  [FIND_SESSION] = "SELECT customer FROM sessions WHERE id = ?1 AND expires >= unixepoch()",
  [FIND_FLIGHTS] = /* from, to, day, day of return or "" */
    "SELECT CASE ?4 WHEN '' THEN json_object('tripFlights', json_array(" LEG("?1", "?2", "?3") "), 'tripLegs', 1)"
    "  ELSE json_object('tripFlights', json_array(" LEG("?1", "?2", "?3") ", " LEG("?2", "?1", "?4") "), 'tripLegs', 2) END",
  [BOOK] = /* customer; booking and flight out; booking and flight back, or "" */
    "WITH legs (id, flight) AS (SELECT ?2, ?3 UNION ALL SELECT ?4, ?5 WHERE ?4 != '')"
    "INSERT INTO bookings SELECT ?1, id, flight, strftime('%Y-%m-%dT%H:%M:%fZ') FROM legs"
    "  WHERE ?1 IN (SELECT id FROM customers) AND NOT EXISTS (SELECT 1 FROM legs WHERE flight NOT IN (SELECT id FROM flights))"
    "  RETURNING json_object('oneWay', json(iif(?4 = '', 'true', 'false')), 'departBookingId', ?2,"
    "    'returnBookingId', nullif(?4, ''))",
  [FIND_FREE_SEAT] = "SELECT coalesce(max(seat), 0) + 1 FROM seats WHERE flight = ?1",
  [TAKE_SEAT] = "INSERT OR IGNORE INTO seats VALUES (?1, ?2) RETURNING seat",
  [LIST_BOOKINGS] =
    ("SELECT json_group_array(json_object('_id', id, 'customerId', customer, 'flightId', flight, 'dateOfBooking', made))"
    "  FROM bookings WHERE customer = ?1"),
  [CANCEL_BOOKING] = "DELETE FROM bookings WHERE id = ?1 AND customer = ?2; SELECT json_object('status', 'success')",
  [FIND_CUSTOMER] = "SELECT profile FROM customers WHERE id = ?1",
  [UPDATE_CUSTOMER] = "UPDATE customers SET profile = json_patch(profile, ?2) WHERE id = ?1 RETURNING profile",
};
/* clang-format on */
