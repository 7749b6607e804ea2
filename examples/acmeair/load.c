/* The load driver: each connection plays customers' visits to an acmeair on this machine, and checks every reply. */
#include "../options.h"
#include "client.h"
#include "digest.h"

#include <jansson.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <string.h>
#include <time.h>

#define USAGE                                                                                                \
  "usage: acmeair-load --port N [--connections 16] [--requests 10000] [--seconds 600] [--customers 10000]\n" \
  "                    [--airports 15] [--rate PER_SECOND] [--transcript FILE]\n"                            \
  "Stops at whichever limit comes first, prints a summary in JSON, and exits with 1 if any request failed.\n"

#define CONNECTIONS_MAX 512
#define QUERIES_A_VISIT 5
#define AIRPORTS 15
#define TEXT_MAX 1024

static struct {
  int port, connections, customers, airports;
  uint64_t requests;
  double deadline, rate;
  FILE *transcript;
} plan = {.port = -1, .connections = 16, .customers = 10000, .airports = AIRPORTS, .requests = 10000};

static _Atomic uint64_t requests_made, failures; /* order nothing */

struct visitor {
  pthread_t thread;
  int number;
  unsigned seed;
  struct client client;
  bool lost; /* its connection is */
  char user[32], path[TEXT_MAX];
  json_t *json; /* the last reply, if that was JSON */
  float *latencies;
  size_t count;
  double due; /* its next request, if there is a rate */
};

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static int pick(struct visitor *visitor, int bound) {
  return rand_r(&visitor->seed) / 7 % bound;
}

static bool expect(struct visitor *visitor, bool holds, const char *what) {
  if (!holds && atomic_fetch_add(&failures, 1) < 10)
    fprintf(stderr, "acmeair-load: %s: expected %s, but got %d %.200s\n", visitor->path, what, visitor->client.status,
            visitor->lost ? "no reply" : visitor->client.body);
  return holds;
}

/* Requests come at random, as those of many customers do. */
static void keep_pace(struct visitor *visitor) {
  visitor->due =
      (visitor->due > 0 ? visitor->due : now()) + pick(visitor, 2001) / 1000.0 * plan.connections / plan.rate;
  struct timespec due = {(time_t)visitor->due};
  due.tv_nsec = (long)((visitor->due - (double)due.tv_sec) * 1e9);
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
}

/* `form` is a format for the body, or NULL for a GET. If the path ends with a slash, the user's id follows. */
static __attribute__((format(printf, 3, 4))) bool request(struct visitor *visitor, const char *path, const char *form,
                                                          ...) {
  char id[24], body[TEXT_MAX];
  va_list arguments;
  va_start(arguments, form);
  if (form)
    vsnprintf(body, sizeof body, form, arguments);
  va_end(arguments);
  snprintf(id, sizeof id, "%" PRIu64, atomic_fetch_add(&requests_made, 1) + 1);
  snprintf(visitor->path, sizeof visitor->path, "%s%s", path, path[strlen(path) - 1] == '/' ? visitor->user : "");

  struct client *client = &visitor->client;
  if (plan.rate > 0)
    keep_pace(visitor);
  double start = now();
  visitor->lost = !client_exchange(client, id, visitor->path, form ? body : NULL);
  if (!expect(visitor, !visitor->lost, "a reply"))
    return false;
  if (visitor->count % 4096 == 0 &&
      !(visitor->latencies = realloc(visitor->latencies, (visitor->count + 4096) * sizeof(float))))
    abort();
  visitor->latencies[visitor->count++] = (float)(now() - start);
  if (plan.transcript)
    note_reply(plan.transcript, id, client->status, client->cookie, client->body);
  json_decref(visitor->json);
  visitor->json = json_loads(client->body, 0, NULL);
  return expect(visitor, client->status == 200, "status 200");
}

static bool has_text(const json_t *object, const char *key, const char *text) {
  const char *value = json_string_value(json_object_get(object, key));
  return value && strcmp(value, text) == 0;
}

static bool update_profile(struct visitor *visitor) {
  char phone[16];
  snprintf(phone, sizeof phone, "919-555-01%02d", pick(visitor, 100));
  if (!request(visitor, "/customer/byid/", NULL) ||
      !expect(visitor, has_text(visitor->json, "_id", visitor->user), "the customer"))
    return false;
  json_object_set_new(visitor->json, "phoneNumber", json_string(phone));
  char *changed = json_dumps(visitor->json, JSON_COMPACT);
  bool sent = changed && request(visitor, "/customer/byid/", "%s", changed);
  free(changed);
  return sent && expect(visitor, has_text(visitor->json, "phoneNumber", phone), "the new phone number");
}

/* Not today, which may end during the run. */
static void pick_date(struct visitor *visitor, char text[48], char day[16]) {
  struct tm date;
  gmtime_r(&(time_t){time(NULL) + (time_t)86400 * (1 + pick(visitor, 3))}, &date);
  strftime(day, 16, "%Y-%m-%d", &date);
  strftime(text, 48, pick(visitor, 2) ? "%Y-%m-%d" : "%a+%b+%d+00%%3A00%%3A00+UTC+%Y", &date);
}

struct trip {
  bool one_way;
  char flights[2][32];
};

static bool take_flight(struct visitor *visitor, int leg, const char *from, const char *to, const char *day,
                        char id[32]) {
  const json_t *options =
      json_object_get(json_array_get(json_object_get(visitor->json, "tripFlights"), leg), "flightsOptions");
  const char *found, *leaves, *origin, *destination;
  bool right = json_unpack((json_t *)options, "[{s:s s:s s:{s:s s:s}}!]", "_id", &found, "scheduledDepartureTime",
                           &leaves, "flightSegment", "originPort", &origin, "destPort", &destination) == 0 &&
               strcmp(origin, from) == 0 && strcmp(destination, to) == 0 && strncmp(leaves, day, strlen(day)) == 0;
  snprintf(id, 32, "%s", right ? found : "");
  return expect(visitor, right, "that day's one flight");
}

static bool find_trip(struct visitor *visitor, struct trip *trip) {
  static const char *const airports[AIRPORTS] = {"AMS", "BOM", "CDG", "DEL", "FCO", "FRA", "HKG", "IKA",
                                                 "JFK", "LHR", "NRT", "SIN", "SVO", "SYD", "YUL"};
  int first = pick(visitor, plan.airports);
  const char *from = airports[first], *to = airports[(first + 1 + pick(visitor, plan.airports - 1)) % plan.airports];
  char dates[2][48], days[2][16];
  *trip = (struct trip){.one_way = pick(visitor, 2)};
  pick_date(visitor, dates[0], days[0]);
  pick_date(visitor, dates[1], days[1]);
  return request(visitor, "/flights/queryflights", "fromAirport=%s&toAirport=%s&fromDate=%s&returnDate=%s&oneWay=%s",
                 from, to, dates[0], dates[1], trip->one_way ? "true" : "false") &&
         expect(visitor, json_integer_value(json_object_get(visitor->json, "tripLegs")) == 2 - trip->one_way,
                "that many legs") &&
         take_flight(visitor, 0, from, to, days[0], trip->flights[0]) &&
         (trip->one_way || take_flight(visitor, 1, to, from, days[1], trip->flights[1]));
}

static bool book_and_list(struct visitor *visitor, const struct trip *trip) {
  if (!request(visitor, "/bookings/bookflights", "userid=%s&toFlightId=%s&retFlightId=%s&oneWayFlight=%s",
               visitor->user, trip->flights[0], trip->flights[1], trip->one_way ? "true" : "false"))
    return false;
  json_auto_t *booked = json_incref(visitor->json);
  if (!request(visitor, "/bookings/byuser/", NULL))
    return false;
  int listed = 0;
  for (size_t i = 0; i < json_array_size(visitor->json); i++) {
    const json_t *booking = json_array_get(visitor->json, i), *id = json_object_get(booking, "_id");
    listed +=
        json_equal(id, json_object_get(booked, "departBookingId")) && has_text(booking, "flightId", trip->flights[0]);
    listed +=
        json_equal(id, json_object_get(booked, "returnBookingId")) && has_text(booking, "flightId", trip->flights[1]);
  }
  return expect(visitor, listed == 2 - trip->one_way, "the new bookings");
}

/* All but one of those just listed, and at least one. */
static bool cancel_some(struct visitor *visitor) {
  json_auto_t *bookings = json_incref(visitor->json);
  for (size_t i = json_array_size(bookings) > 1; i < json_array_size(bookings); i++) {
    const char *id = json_string_value(json_object_get(json_array_get(bookings, i), "_id"));
    if (!request(visitor, "/bookings/cancelbooking", "number=%s&userid=%s", id ? id : "", visitor->user) ||
        !expect(visitor, has_text(visitor->json, "status", "success"), "success"))
      return false;
  }
  return true;
}

/* No two connections share a customer, so each knows what it should find. */
static void visit(struct visitor *visitor) {
  struct trip trip;
  snprintf(visitor->user, sizeof visitor->user, "uid%d@email.com",
           visitor->number + plan.connections * pick(visitor, plan.customers / plan.connections));
  bool going = request(visitor, "/login", "login=%s&password=password", visitor->user) &&
               expect(visitor, strcmp(visitor->client.body, "logged in") == 0, "to be logged in") &&
               (pick(visitor, 4) || update_profile(visitor));
  for (int i = 0; i < QUERIES_A_VISIT; i++)
    going = going && find_trip(visitor, &trip);
  if (going && book_and_list(visitor, &trip) && (pick(visitor, 4) || cancel_some(visitor)) &&
      request(visitor, "/login/logout", NULL))
    expect(visitor, strcmp(visitor->client.body, "logged out") == 0, "to be logged out");
}

static void *keep_visiting(void *argument) {
  struct visitor *visitor = argument;
  visitor->lost = !client_connect(&visitor->client, plan.port);
  expect(visitor, !visitor->lost, "a connection");
  while (!visitor->lost && atomic_load(&requests_made) < plan.requests && now() < plan.deadline)
    visit(visitor);
  client_close(&visitor->client);
  json_decref(visitor->json);
  return NULL;
}

static int compare_floats(const void *a, const void *b) {
  return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static void run_and_summarize(void) {
  static struct visitor visitors[CONNECTIONS_MAX];
  double start = now(), sum = 0;
  for (int i = 0; i < plan.connections; i++) {
    visitors[i] = (struct visitor){.number = i, .seed = i + 1};
    if (pthread_create(&visitors[i].thread, NULL, keep_visiting, &visitors[i]) != 0)
      abort();
  }
  for (int i = 0; i < plan.connections; i++)
    pthread_join(visitors[i].thread, NULL);
  double seconds = now() - start;

  size_t count = 0;
  float *all = calloc(requests_made + 1, sizeof *all);
  if (!all)
    abort();
  for (int i = 0; i < plan.connections; free(visitors[i++].latencies))
    for (size_t k = 0; k < visitors[i].count; k++)
      sum += all[count++] = visitors[i].latencies[k];
  qsort(all, count, sizeof *all, compare_floats);
  printf("{\"requests\": %" PRIu64 ", \"failed\": %" PRIu64
         ", \"seconds\": %.3f, \"mean_ms\": %.3f, \"p99_ms\": %.3f}\n",
         (uint64_t)requests_made, (uint64_t)failures, seconds, count ? 1e3 * sum / (double)count : 0,
         1e3 * all[count * 99 / 100]);
  free(all);
}

int main(int argc, char **argv) {
  static const struct option options[] = {{"port", required_argument, NULL, 'p'},
                                          {"connections", required_argument, NULL, 'c'},
                                          {"requests", required_argument, NULL, 'r'},
                                          {"seconds", required_argument, NULL, 's'},
                                          {"customers", required_argument, NULL, 'u'},
                                          {"airports", required_argument, NULL, 'i'},
                                          {"rate", required_argument, NULL, 'a'},
                                          {"transcript", required_argument, NULL, 't'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
  double seconds = 600;
  const char *transcript = NULL;
  for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
    if (option == 'p')
      plan.port = (int)whole_option("port", 1, 65535);
    else if (option == 'c')
      plan.connections = (int)whole_option("connections", 1, CONNECTIONS_MAX);
    else if (option == 'r')
      plan.requests = (uint64_t)whole_option("requests", 1, 1e12);
    else if (option == 's')
      seconds = number_option("seconds", 0.001, 1e6, false);
    else if (option == 'u')
      plan.customers = (int)whole_option("customers", 1, 10000000);
    else if (option == 'i')
      plan.airports = (int)whole_option("airports", 2, AIRPORTS);
    else if (option == 'a')
      plan.rate = number_option("rate", 1, 1e9, false);
    else if (option == 't')
      transcript = optarg;
    else
      return usage(USAGE, option == 'h');
  }
  if (plan.port < 0 || optind < argc)
    return usage(USAGE, false);
  if (plan.customers < plan.connections)
    return usage("acmeair-load: each connection needs a customer of its own\n", false);
  if (transcript && !(plan.transcript = fopen(transcript, "w"))) {
    perror(transcript);
    return 2;
  }
  json_object_seed(0);
  plan.deadline = now() + seconds;
  run_and_summarize();
  return (plan.transcript && fclose(plan.transcript) != 0) || failures;
}
