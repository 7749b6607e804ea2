/* The database actor: plain SQLite. Its system calls are recorded, and a free run has a copy of its files. */
#include "sql.h"

#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PARTS_MAX 2

TB_MESSAGE(open_database, (tb_blob *, path), (int, customers));
TB_MESSAGE(run, (int, statement), (tb_blob *, values)); /* texts, with a zero after each */
TB_MESSAGE(close_database);

struct database {
  sqlite3 *sqlite;
  sqlite3_stmt *parts[STATEMENTS][PARTS_MAX];
  uint64_t queries;
};

static void reply_or_reject(const struct database *self, int code, tb_blob *text) {
  if (code == SQLITE_OK)
    TB_REPLY(found, text);
  else
    tb_reject(sqlite3_errmsg(self->sqlite));
}

static int prepare_all(struct database *self) {
  int code = SQLITE_OK;
  for (int i = 0; i < STATEMENTS; i++) {
    const char *rest = statements[i];
    for (int part = 0; code == SQLITE_OK && *rest && part < PARTS_MAX; part++)
      code = sqlite3_prepare_v2(self->sqlite, rest, -1, &self->parts[i][part], &rest);
  }
  return code;
}

static int add_customers(sqlite3 *sqlite, int count) {
  sqlite3_stmt *statement;
  int code = sqlite3_prepare_v2(sqlite, fill_customers, -1, &statement, NULL);
  if (code != SQLITE_OK)
    return code;
  sqlite3_bind_int(statement, 1, count);
  sqlite3_step(statement);
  return sqlite3_finalize(statement);
}

static void on_open(struct database *self, const struct open_database *order) {
  int code = sqlite3_open(tb_blob_data(order->path), &self->sqlite);
  code = code ? code : sqlite3_exec(self->sqlite, schema, NULL, NULL, NULL);
  code = code ? code : add_customers(self->sqlite, order->customers);
  reply_or_reject(self, code ? code : prepare_all(self), NULL);
}

static int run_part(sqlite3_stmt *part, const tb_blob *values, tb_blob **text) {
  const char *value = tb_blob_data(values), *end = value + tb_blob_size(values);
  for (int i = 1; value < end && i <= sqlite3_bind_parameter_count(part); i++, value += strlen(value) + 1)
    sqlite3_bind_text(part, i, value, -1, SQLITE_STATIC);
  while (sqlite3_step(part) == SQLITE_ROW) {
    const void *column = sqlite3_column_text(part, 0);
    *text = tb_blob_new(column, (size_t)sqlite3_column_bytes(part, 0));
  }
  int code = sqlite3_reset(part);
  sqlite3_clear_bindings(part);
  return code;
}

static void on_run(struct database *self, const struct run *order) {
  sqlite3_stmt **parts = self->parts[order->statement];
  tb_blob *text = NULL;
  int code = SQLITE_OK;
  self->queries++;
  for (int i = 0; code == SQLITE_OK && i < PARTS_MAX && parts[i]; i++)
    code = run_part(parts[i], order->values, &text);
  reply_or_reject(self, code, text);
}

static void on_close(struct database *self, const struct close_database *message) {
  for (sqlite3_stmt *statement; self->sqlite && (statement = sqlite3_next_stmt(self->sqlite, NULL));)
    sqlite3_finalize(statement);
  sqlite3_close(self->sqlite);
  tb_stop();
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_uint(out, "queries", ((const struct database *)state)->queries);
}

TB_HANDLERS(database_handlers, struct database, (open_database, on_open), (run, on_run), (close_database, on_close));
static const tb_class database_class = {.name = "database", TB_HANDLED_BY(database_handlers), .inspect = inspect};

tb_ref spawn_database(const char *path, int customers, tb_promise **opened) {
  tb_ref database = tb_spawn(&database_class, NULL);
  *opened = TB_ASK(database, open_database, tb_blob_new(path, strlen(path)), customers);
  return database;
}

tb_promise *close_database(tb_ref database) {
  return TB_ASK(database, close_database);
}

tb_promise *query(tb_ref database, enum statement statement, const char *const *values) {
  char *joined = NULL;
  size_t size = 0;
  FILE *out = open_memstream(&joined, &size);
  if (!out)
    abort();
  for (; *values; values++)
    fwrite(*values, 1, strlen(*values) + 1, out);
  fclose(out);
  tb_promise *result = TB_ASK(database, run, statement, tb_blob_new(joined, size));
  free(joined);
  return result;
}
