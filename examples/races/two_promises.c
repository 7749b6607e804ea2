/* A page asks for its settings and for its rows, and takes it that the settings, being smaller, come first. */
#include "races.h"

TB_MESSAGE(settings_loaded);
TB_MESSAGE(rows_loaded);

struct page {
  int rows_a_page, pages;
};

static void on_start(void *state, const void *args) {
  TB_THEN(chore(1), settings_loaded);
  if (!fixed)
    TB_THEN(chore(4), rows_loaded);
}

static void on_settings(void *state, const void *args) {
  ((struct page *)state)->rows_a_page = 20;
  if (fixed)
    TB_THEN(chore(4), rows_loaded);
}

static void on_rows(void *state, const void *args) {
  struct page *page = state;
  page->pages = 100 / page->rows_a_page;
}

const tb_class two_promises = {
    "page", sizeof(struct page),
    TB_METHODS(TB_ON(tb_start, on_start), TB_ON(settings_loaded, on_settings), TB_ON(rows_loaded, on_rows))};
