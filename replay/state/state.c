#include "replay/state/state.h"

#include "replay/state/actor_table.h"

struct actor *tb__serial_actor(const struct serial *serial, uint64_t id) {
  return actor_table_find(serial->actors, id);
}

void tb__serial_show_actor(struct serial *serial, const struct actor *actor) {
  status_page_show(serial->status_page, actor);
}
