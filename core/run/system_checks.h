/* The functions that the program has given to tb_check_system. Only free runs call them. */
#ifndef CORE_RUN_SYSTEM_CHECKS_H
#define CORE_RUN_SYSTEM_CHECKS_H

#include <turnback.h>

#define SYSTEM_CHECKS_MAX 16

/* A NULL ends them. */
extern const char *(*tb__system_checks[SYSTEM_CHECKS_MAX + 1])(const tb_system *system);

#endif
