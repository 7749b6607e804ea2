#include "tracer/recorder/coder.h"

#define INLINE static inline __attribute__((always_inline))

INLINE uint8_t *settle(struct coder *coder, uint8_t *out) {
  if (coder->repeats)
    out = entry_encode(out, &coder->context, (struct entry){.kind = ENTRY_REPEAT, .count = coder->repeats});
  coder->repeats = 0;
  return out;
}

uint8_t *coder_settle(struct coder *coder, uint8_t *out) {
  return settle(coder, out);
}

INLINE uint8_t *put(struct coder *coder, uint8_t *out, struct entry entry) {
  return entry_encode(settle(coder, out), &coder->context, entry);
}

INLINE uint8_t *begin_turn(struct coder *coder, uint8_t *out, uint64_t actor, struct entry message) {
  bool plain = message.kind == ENTRY_MESSAGE;
  coder->in_turn = true;
  coder->is_foreseen = false;
  if (actor != coder->context.actor || coder->step) {
    out = put(coder, out, (struct entry){.kind = ENTRY_SUBTRACE, .actor = actor, .step = larger(coder->step, 1)});
    coder->step = 0;
  } else if (plain && message.sender && message.sender == coder->last_sender && message.method == coder->last_method) {
    coder->repeats++;
    return out;
  }
  coder->last_sender = plain ? message.sender : 0;
  coder->last_method = message.method;
  return put(coder, out, message);
}

INLINE uint8_t *end_turn(struct coder *coder, uint8_t *out, uint64_t sent) {
  coder->in_turn = false;
  return sent == coder->sent || coder->is_foreseen
             ? out
             : put(coder, out, (struct entry){.kind = ENTRY_SENT, .count = coder->sent = sent});
}

INLINE uint8_t *end_turn_if_over(struct coder *coder, uint8_t *out, const struct raw_entry *raw) {
  uint16_t end = coder->in_turn ? atomic_load_explicit(&raw->end, memory_order_acquire) : 0;
  return end ? end_turn(coder, out, end - 1U) : out;
}

INLINE uint8_t *put_step(struct coder *coder, uint8_t *out) {
  struct entry subtrace = {.kind = ENTRY_SUBTRACE, .actor = coder->context.actor, .step = coder->step};
  coder->step = 0;
  return subtrace.step ? put(coder, out, subtrace) : out;
}

INLINE uint8_t *count_foreseen(struct coder *coder, uint8_t *out, const struct raw_entry *raw) {
  coder->in_turn = coder->is_foreseen = true;
  coder->hash = raw_value(raw);
  coder->last_sender = 0;
  return put(coder, put_step(coder, out), (struct entry){.kind = ENTRY_FORESEEN, .count = raw->method});
}

static uint8_t *code_rare(struct coder *coder, uint8_t *out, const struct raw_entry *raw, uint64_t *turns) {
  const uint64_t value = raw_value(raw), *operands = coder->operands;
  unsigned place = coder->operand_count;
  coder->operand_count = 0;
  switch (raw->kind) {
  case RAW_OPERAND:
    coder->operands[place % RAW_OPERANDS_MAX] = value;
    coder->operand_count = place + 1;
    return out;
  case RAW_STEP:
    coder->step = value;
    return out;
  case RAW_DIRECT:
  case RAW_EXTERNAL:
  case RAW_PROMISE:
    ++*turns;
    return begin_turn(coder, out, operands[0],
                      (struct entry){.kind = raw->kind == RAW_DIRECT     ? ENTRY_MESSAGE
                                             : raw->kind == RAW_EXTERNAL ? ENTRY_EXTERNAL
                                                                         : ENTRY_PROMISE_MESSAGE,
                                     .method = operands[1],
                                     .id = value,
                                     .resolver = operands[2],
                                     .ordinal = operands[3]});
  case RAW_CHECKSUM:
    coder->last_sender = 0; /* each turn has its own */
    return put(coder, out, (struct entry){.kind = ENTRY_CHECKSUM, .checksum = value});
  case RAW_DETAIL:
    return put(coder, out, (struct entry){.kind = ENTRY_DETAIL, .detail = value});
  case RAW_QUEUED:
    return put(coder, out, (struct entry){.kind = ENTRY_QUEUED, .actor = value});
  case RAW_HASH:
    return put(coder, out, (struct entry){.kind = ENTRY_HASH, .checksum = stored_hash(value)});
  case RAW_SENT:
    return end_turn(coder, out, value);
  default:
    return NULL;
  }
}

uint8_t *coder_code(struct coder *coder, const struct raw_entry *raw_entries, size_t count, uint8_t *out,
                    uint64_t *turns) {
  struct coder local = *coder; /* in registers, though the bytes that it writes might alias it */
  uint64_t quick_turns = 0;
  out = end_turn_if_over(&local, out, raw_entries - 1);
  for (const struct raw_entry *raw = raw_entries; raw < raw_entries + count; raw++) {
    uint64_t actor = raw->first;
    if (LIKELY(raw->kind == RAW_MESSAGE)) {
      quick_turns++;
      out = begin_turn(&local, out, actor,
                       (struct entry){.kind = ENTRY_MESSAGE, .method = raw->method, .sender = raw->second});
    } else if (raw->kind >= RAW_CALLBACK) {
      quick_turns++;
      out = begin_turn(&local, out, actor,
                       (struct entry){.kind = ENTRY_PROMISE_MESSAGE,
                                      .method = raw->method,
                                      .sender = actor,
                                      .resolver = raw->second,
                                      .ordinal = raw->kind - RAW_CALLBACK});
    } else if (raw->kind == RAW_FORESEEN) {
      quick_turns += raw->method;
      out = count_foreseen(&local, out, raw);
    } else if (raw->kind == RAW_CALL) {
      out = put(&local, out,
                (struct entry){.kind = ENTRY_CALL,
                               .output_size = raw_value(raw) >> 16,
                               .hash = (uint16_t)raw->first,
                               .simulable = raw->method});
    } else if (raw->kind == RAW_SPAWN) {
      out = put(&local, out, (struct entry){.kind = ENTRY_SPAWN, .child = raw_value(raw)});
    } else {
      *coder = local;
      if (!(out = code_rare(coder, out, raw, turns)))
        return NULL;
      local = *coder;
    }
    out = end_turn_if_over(&local, out, raw);
  }
  *coder = local;
  *turns += quick_turns;
  return out;
}
