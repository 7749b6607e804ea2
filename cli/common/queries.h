/* `why` and `find`, for their commands and for the prompt. Each leaves the controller's replay anywhere. */
#ifndef CLI_COMMON_QUERIES_H
#define CLI_COMMON_QUERIES_H

#include "timetravel/query/search.h"

/* At most `limit` links. In words, the middle of a chain is left out unless it is `whole`. */
enum status show_why(struct controller *controller, uint64_t turn, uint64_t limit, bool whole);
enum status print_why_as_json(struct controller *controller, uint64_t turn, uint64_t limit);

/* As parse_condition, but it must come out as that kind. A NULL text gives CONDITION_CHECK. */
enum status read_condition(const struct recording *recording, const char *text, enum condition_kind kind,
                           struct condition *condition);

/* At the prompt: `check`, a field or a comparison, with or without `find`'s option before it. */
enum status read_any_condition(const struct recording *recording, char *text, struct condition *condition);

/* The last change of a field, or the first turn after which anything else holds. If there is none, it says so, and
 * gives 0; unless the actor or the field was never there, which is a failure. */
enum status find_turn(struct controller *controller, const struct condition *condition, uint64_t from, uint64_t to,
                      uint64_t *turn);

/* Runs a search, and passes on any trouble with the program's hooks. */
enum status search_and_warn(struct controller *controller, const struct search *search, struct finding *finding);

#endif
