/* All of the service's SQL. */
#ifndef ACMEAIR_SQL_H
#define ACMEAIR_SQL_H

#include "acmeair.h"

/* Makes what is missing, and the flights of the next five days. */
extern const char schema[];

/* Fills an empty table. Its one value is how many customers. */
extern const char fill_customers[];

/* A statement may be several; the last row of any of them is its result. */
extern const char *const statements[STATEMENTS];

#endif
