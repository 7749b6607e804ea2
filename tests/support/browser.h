/* Headless Chromium, driven over its DevTools pipe. It resolves no name, so it can reach only 127.0.0.1. */
#ifndef TESTS_BROWSER_H
#define TESTS_BROWSER_H

#include "tests/support/support.h"

void browser_open(void);
void browser_close(void);
void browser_visit(const char *address);
void browser_resize(int width, int height);

/* The value of a JavaScript expression, as text. */
const char *browser_value(const char *expression);

/* Waits until the expression is true. */
void browser_await(const char *expression);

/* Real input: a key such as "ArrowLeft", text for the focused field, or a click at a share of an element's width. */
void browser_press(const char *key, bool shift);
void browser_type(const char *words);
void browser_click(const char *selector, double across);

/* If TEST_PICTURES names a folder, saves a screenshot there. */
void browser_picture(const char *name);

#endif
