/* How the service and the load driver each note a reply, so that the two can be compared. */
#ifndef ACMEAIR_DIGEST_H
#define ACMEAIR_DIGEST_H

#include <inttypes.h>
#include <stdio.h>

#define REQUEST_ID_HEADER "X-Request-Id"

static inline uint64_t digest_of(uint64_t digest, const char *text) {
  for (; *text; text++)
    digest = (digest ^ (unsigned char)*text) * UINT64_C(0x100000001b3);
  return digest;
}

/* "ID STATUS:DIGEST", where the digest covers the cookie that it sets, if any, and the body. */
static inline void note_reply(FILE *out, const char *id, int status, const char *cookie, const char *body) {
  fprintf(out, "%s %d:%016" PRIx64 "\n", id, status, digest_of(digest_of(1, cookie), body));
}

#endif
