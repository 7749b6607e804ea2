#include "timetravel/gdb/packets.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static void send_all(const struct line *line, const uint8_t *bytes, size_t size) {
  for (ssize_t sent; size && (sent = TEMP_FAILURE_RETRY(send(line->socket, bytes, size, MSG_NOSIGNAL))) > 0;
       size -= (size_t)sent)
    bytes += sent;
}

static int take_byte(struct line *line) {
  if (line->at == line->size) {
    ssize_t got = TEMP_FAILURE_RETRY(read(line->socket, line->in, sizeof line->in));
    if (got <= 0)
      return EOF;
    line->at = 0;
    line->size = (size_t)got;
  }
  return (unsigned char)line->in[line->at++];
}

/* A socket loses no bytes, so the checksum goes unread. */
char *packet_take(struct line *line) {
  int byte;
  while ((byte = take_byte(line)) != '$' && byte != EOF)
    line->interrupted |= byte == '\003';
  line->packet.size = 0;
  while (byte != EOF && (byte = take_byte(line)) != '#')
    tb__write_bytes(&line->packet, &(char){(char)byte}, 1);
  if (byte == EOF || take_byte(line) == EOF || take_byte(line) == EOF)
    return NULL;
  if (!line->quiet)
    send_all(line, (const uint8_t *)"+", 1);
  tb__write_bytes(&line->packet, "", 1);
  return (char *)line->packet.data;
}

static void send_packet(struct line *line, const char *prefix, const uint8_t *bytes, size_t size) {
  struct writer out = {0};
  tb__write_bytes(&out, "$", 1);
  tb__write_bytes(&out, prefix, strlen(prefix));
  for (size_t i = 0; i < size; i++) {
    bool special = bytes[i] && strchr("$#}*", bytes[i]);
    tb__write_bytes(&out, (uint8_t[]){special ? '}' : bytes[i], bytes[i] ^ 0x20}, 1 + special);
  }
  uint8_t sum = 0;
  for (size_t i = 1; i < out.size; i++)
    sum += out.data[i];
  out.size += (size_t)snprintf((char *)tb__writer_reserve(&out, 4), 4, "#%02x", sum);
  send_all(line, out.data, out.size);
  free(out.data);
}

void packet_send(struct line *line, const char *format, ...) {
  char text[256];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  send_packet(line, text, NULL, 0);
}

char *hex_of(const void *bytes, size_t size) {
  char *digits = tb__allocate(2 * size + 1);
  for (size_t i = 0; i < 2 * size; i++)
    digits[i] = "0123456789abcdef"[((const uint8_t *)bytes)[i / 2] >> (i % 2 ? 0 : 4) & 0xf];
  return digits;
}

void packet_send_hex(struct line *line, const char *prefix, const void *bytes, size_t size) {
  AUTO_FREE char *digits = hex_of(bytes, size);
  send_packet(line, prefix, (const uint8_t *)digits, 2 * size);
}

void packet_send_part(struct line *line, const char *request, const void *bytes, size_t size) {
  char *rest;
  size_t offset = smaller(strtoull(strrchr(request, ':') + 1, &rest, 16), size);
  size_t length = smaller(strtoull(rest + (*rest == ','), NULL, 16) / 2, size - offset); /* each may need two */
  send_packet(line, offset + length < size ? "m" : "l", (const uint8_t *)bytes + offset, length);
}

size_t unhex(char *text) {
  size_t size = 0;
  for (; isxdigit((unsigned char)text[2 * size]) && isxdigit((unsigned char)text[2 * size + 1]); size++)
    text[size] = (char)strtol((char[]){text[2 * size], text[2 * size + 1], '\0'}, NULL, 16);
  text[size] = '\0';
  return size;
}

bool line_is_interrupted(struct line *line) {
  char byte;
  if (line->at < line->size) /* it may have been read along with the last packet */
    return line->in[line->at] == '\003' && take_byte(line) != EOF;
  ssize_t got = recv(line->socket, &byte, 1, MSG_DONTWAIT | MSG_PEEK);
  return got == 0 || (got == 1 && byte == '\003' && recv(line->socket, &byte, 1, 0) == 1);
}
