/* The manifest: how the program was started, where the trace has gaps, and how it ended. Nothing can be replayed
 * without it, so a recording has two copies. docs/trace-format.md has the keys. */
#ifndef SNAPSHOT_RECORDING_MANIFEST_H
#define SNAPSHOT_RECORDING_MANIFEST_H

#include "snapshot/store/document.h"
#include "snapshot/store/space.h"

#include <sys/types.h>

/* What a program tells of itself, while it waits before main. */
struct introduction {
  pid_t program;
  json_t *libraries; /* their paths, as bytes_to_json gives them, in the order that they were loaded */
  int loader;        /* the place of the dynamic loader among them, or -1 */
  const char *features;
  unsigned format; /* that its library writes */
  bool is_guest;   /* it does not call tb_run, and has the library preloaded */
};

/* Describes that program, stores its files, and sets room aside for the manifest. */
enum status manifest_describe(int recording, struct space *space, const struct introduction *introduction,
                              json_t **manifest);

/* Unless this is the `last` time, it holds blocks for the next, so that a full disk can still be noted. */
enum status manifest_write(int recording, json_t *manifest, bool last);

/* If only the copy is sound, this succeeds, and `*damage` is a message for the caller to free. */
enum status manifest_read(int recording, json_t **manifest, char **damage);

static inline bool manifest_is_of_guest(const json_t *manifest) {
  return json_is_true(json_object_get(manifest, "guest"));
}

/* Fails, naming them, if this processor lacks features that the program had. Its libraries have chosen their code. */
enum status manifest_check_processor(const json_t *manifest);

/* The features that only one of the two processors has, each after a space. For the caller to free. */
char *manifest_other_features(const json_t *manifest);

/* The array under that key, which is made if there is none. */
json_t *manifest_list(json_t *manifest, const char *key);

/* False if it has that text already, or as many as it can take. */
bool manifest_add_warning(json_t *manifest, uint64_t turn, const char *text);

struct gap {
  uint64_t turn; /* the first that is missing */
  int64_t time;
  const char *reason; /* NULL: there is no gap */
};

void manifest_add_gap(json_t *manifest, struct gap gap);

/* Forgets the gaps that start at turns from `first` to `last`. */
void manifest_drop_gaps(json_t *manifest, uint64_t first, uint64_t last);

/* They are in order. The reason lasts as long as the manifest has the gap. */
struct gap manifest_gap(const json_t *manifest, size_t index);

void manifest_set_ending(json_t *manifest, int wait_status);

/* False if there is no ending. */
bool manifest_ending(const json_t *manifest, int *wait_status);

/* The first turns of a recording's segments and snapshots, in order. */
struct contents {
  uint64_t *segments, *snapshots;
  size_t segment_count, snapshot_count;
};
void contents_free(struct contents *contents);

/* What is in the folder now. A snapshot counts only once its segment is there. */
struct contents contents_of_folder(int recording);

/* For a recording that changes no more, so that a missing file is noticed. */
void manifest_set_contents(json_t *manifest, const struct contents *contents);
bool manifest_is_final(const json_t *manifest);

/* As the manifest lists them, or else as they are in the folder. */
struct contents manifest_contents(const json_t *manifest, int recording);

#endif
