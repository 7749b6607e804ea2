/* The files of the copy, by path. Nothing is known of a path until the program, or a snapshot, has shown it. */
#ifndef REPLAY_FILES_NAMES_H
#define REPLAY_FILES_NAMES_H

#include "replay/files/contents.h"
#include "tracer/format/file_calls.h"

struct file {
  struct file_facts facts; /* with an inode of 0, only the type may be known */
  struct file_contents contents;
  const char *path;        /* its latest */
  const char *first_path;  /* NULL if it was made after the replay began */
  uint64_t first_modified; /* as it was first seen */
  uint64_t synced_size;
  unsigned links, openings;
  bool is_written;      /* by the program */
  bool is_foreign;      /* the copy cannot answer for it */
  bool is_listed;       /* a folder, in which all names are known */
  const char *left_out; /* why its contents were not stored, to follow "which"; or NULL */
  unsigned sharers;     /* of its flock */
  bool is_locked;
  struct table_key inode_key; /* as it was first seen */
};

struct file_name {
  struct table_key key;
  struct file *file;  /* NULL if there is none */
  struct file *first; /* that it had when the replay began, if that is known */
  bool is_foreign;
  bool is_link;     /* a symbolic one. `file` is where it leads */
  bool is_in_doubt; /* nothing is known of it, though its folder may be listed */
  char path[];
};

/* NULL if nothing is known of it. A name in a listed folder is always known. */
struct file_name *tb__file_name(const char *path);

/* Whether the folder that would hold it is known to be missing. */
bool tb__file_lacks_folder(const char *path);

/* Whether it is known or in doubt; and, for one that is not known, puts it in doubt. */
bool tb__file_name_is_entered(const char *path);
void tb__file_name_doubt(const char *path);

/* Each makes the name known. The first is for a file that was there all along; `facts` may be NULL. */
struct file *tb__file_found(const char *path, const struct file_facts *facts);
struct file *tb__file_create(const char *path, uint64_t mode);
struct file_name *tb__file_link(const char *path, struct file *file); /* which may be NULL */

/* Moves a file, or a folder with all that is known to be in it. */
void tb__file_rename(const char *from, const char *to);

/* Those that are in a folder, in the order of their bytes; and those in doubt, which have no file. The caller frees the
 * array. */
struct file_name **tb__files_in(const char *folder, size_t *count);

static inline bool has_facts(const struct file *file) {
  return file->facts.inode;
}

/* For a file that had none. If those show that its name is a link to a file which is known already, it gives that one.
 */
struct file *tb__file_set_facts(struct file *file, const struct file_facts *facts);

/* False if there is no memory for it, after which none of the file's bytes are known. */
bool tb__file_write(struct file *file, uint64_t offset, const void *bytes, size_t size);
void tb__file_truncate(struct file *file, uint64_t size);

/* After a write of bytes that are not known. `why` follows "which". */
void tb__file_lose(struct file *file, uint64_t least_size, const char *why);

/* Frees its bytes, if it has no name and is not open. */
void tb__file_release(struct file *file);

/* What a file's time of change is set to, in nanoseconds since 1970. */
extern uint64_t tb__files_now;

#endif
