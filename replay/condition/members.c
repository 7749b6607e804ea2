#include "replay/condition/members.h"

#include <xxhash.h>

struct gathering {
  struct member member;
  unsigned field;
};

static struct table_key key_of(const void *member) {
  return (struct table_key){((const struct member *)member)->id};
}

static void take_value(void *context, uint64_t place, const struct item *item) {
  struct gathering *gathering = context;
  struct member *member = &gathering->member;
  struct shown_value *value = APPEND(member->values, member->count);
  *value = (struct shown_value){gathering->field, place, {item->kind, "", item->number, NULL, item->text_size}};
  if (item->kind == ITEM_TEXT)
    value->item.text = memcpy(tb__allocate(item->text_size + 1), item->text ? item->text : "", item->text_size);
  member->fields |= UINT32_C(1) << gathering->field;
  member->hash = blend(blend(blend(member->hash, place), item->number), gathering->field << 8 | item->kind);
  member->hash = item->text_size ? XXH3_64bits_withSeed(item->text, item->text_size, member->hash) : member->hash;
}

static void free_values(struct member *member) {
  for (size_t i = 0; i < member->count; i++)
    free((void *)member->values[i].item.text);
  free(member->values);
}

bool tb__members_remove(struct members *members, uint64_t id) {
  void **slot = members->by_id ? table_slot(members->by_id, (struct table_key){id}, key_of) : NULL;
  struct member *member = slot ? *slot : NULL;
  if (!member)
    return false;
  tb__table_remove(&members->by_id, slot, key_of);
  (members->list[member->index] = members->list[--members->count])->index = member->index;
  free_values(member);
  free(member->name);
  free(member);
  return true;
}

bool tb__members_retire(struct members *members, uint64_t id) {
  struct member *member = members->by_id ? *table_slot(members->by_id, (struct table_key){id}, key_of) : NULL;
  size_t kept = 0;
  if (!member)
    return false;
  for (size_t i = 0; i < member->count; i++)
    if (members->fields[member->values[i].field].path_length)
      member->values[kept++] = member->values[i];
    else
      member->fields &= ~(UINT32_C(1) << member->values[i].field);
  member->count = kept;
  return kept || tb__members_remove(members, id);
}

static void gather(struct members *members, const struct actor *actor, struct gathering *gathering) {
  for (; gathering->field < members->field_count; gathering->field++) {
    const struct sought *field = &members->fields[gathering->field];
    if ((!field->path_length && actor->class->built_in_ && strcmp(field->actor.name, actor_name(actor)) != 0) ||
        !tb__filter_passes(field->actor, actor))
      continue;
    if (!field->path_length)
      take_value(gathering, 0, &(struct item){ITEM_BOOL, .number = true});
    const char *trouble = field->path_length ? tb__probe_values(field, actor, take_value, gathering) : NULL;
    members->trouble = members->trouble ? members->trouble : trouble;
  }
}

bool tb__members_look_at(struct members *members, const struct actor *actor) {
  struct gathering gathering = {{actor_id(actor)}};
  struct member *now = &gathering.member;
  gather(members, actor, &gathering);
  if (!now->count)
    return tb__members_remove(members, now->id);
  struct member *member = members->by_id ? *table_slot(members->by_id, key_of(now), key_of) : NULL;
  if (!member) {
    *(member = tb__allocate(sizeof *member)) =
        (struct member){now->id, ~now->hash, members->count, tb__format("%s", actor_name(actor))};
    *APPEND(members->list, members->count) = member;
    tb__table_put(&members->by_id, key_of(member), member, key_of);
  }
  bool has_changed = member->hash != now->hash;
  free_values(member);
  *member = (struct member){now->id, now->hash, member->index, member->name, now->fields, now->values, now->count};
  members->seen |= now->fields;
  return has_changed;
}
