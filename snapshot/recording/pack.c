#include "snapshot/recording/pack.h"

#include "snapshot/store/file_store.h"
#include "snapshot/store/folder.h"
#include "snapshot/store/layout.h"
#include "snapshot/store/snapshot.h"
#include "tracer/format/files.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>
#include <zstd.h>

#define TOP_FOLDER "recording/"
#define STEP_BYTES ((size_t)128 << 10)

/* zstd is run from here, because libarchive 3.6 leaves out its checksum. */
struct packing {
  const struct recording *recording;
  const char *name;
  int file;
  struct archive *archive;
  ZSTD_CCtx *codec;
  struct packed result;
  char plain[STEP_BYTES], packed[STEP_BYTES];
};

static bool compress(struct packing *packing, const void *bytes, size_t size, ZSTD_EndDirective directive) {
  ZSTD_inBuffer in = {bytes, size, 0};
  for (size_t left = 1; directive == ZSTD_e_end ? left : in.pos < size;) {
    ZSTD_outBuffer out = {packing->packed, STEP_BYTES, 0};
    if (ZSTD_isError(left = ZSTD_compressStream2(packing->codec, &out, &in, directive)))
      tb__fatal("out of memory");
    if (!tb__write_all(packing->file, packing->packed, out.pos)) {
      archive_set_error(packing->archive, errno, "%s", strerror(errno));
      return false;
    }
    packing->result.bytes += out.pos;
  }
  return true;
}

static la_ssize_t take_from_libarchive(struct archive *archive, void *packing, const void *bytes, size_t size) {
  (void)archive;
  return compress(packing, bytes, size, ZSTD_e_continue) ? (la_ssize_t)size : -1;
}

static enum status unless_failed(const struct packing *packing, bool worked) {
  const char *error = archive_error_string(packing->archive);
  return worked ? STATUS_OK
                : FAIL(STATUS_MACHINE, "cannot write %s: %s", packing->name, error ? error : strerror(errno));
}

static enum status begin_entry(struct packing *packing, const char *path, mode_t mode, uint64_t size) {
  AUTO_FREE char *name = tb__format(TOP_FOLDER "%s", path);
  struct archive_entry *entry = archive_entry_new();
  archive_entry_set_pathname(entry, name);
  archive_entry_set_mode(entry, mode);
  archive_entry_set_size(entry, (la_int64_t)size);
  archive_entry_set_mtime(entry, packing->recording->last_mark.time / SECOND, 0);
  int result = archive_write_header(packing->archive, entry);
  archive_entry_free(entry);
  return unless_failed(packing, result == ARCHIVE_OK);
}

static enum status add_content(struct packing *packing, const void *bytes, size_t size) {
  return unless_failed(packing, archive_write_data(packing->archive, bytes, size) == (la_ssize_t)size);
}

static enum status add_bytes(struct packing *packing, const char *path, const void *bytes, size_t size) {
  TRY(begin_entry(packing, path, AE_IFREG | 0600, size));
  return add_content(packing, bytes, size);
}

/* A `size` below 0 means all of it. */
static enum status add_file(struct packing *packing, const char *path, mode_t permissions, off_t size) {
  AUTO_CLOSE int fd = openat(packing->recording->folder, path, O_RDONLY | O_CLOEXEC);
  if (fd < 0 || (size < 0 && (size = lseek(fd, 0, SEEK_END)) < 0))
    return tb__cannot_read(path);
  TRY(begin_entry(packing, path, AE_IFREG | permissions, (uint64_t)size));
  for (off_t done = 0, part; done < size; done += part) {
    part = (off_t)smaller(size - done, STEP_BYTES);
    if (tb__read_at(fd, packing->plain, (size_t)part, done) != part)
      return FAIL(STATUS_DAMAGED, DAMAGED "cannot read all of %s", path);
    TRY(add_content(packing, packing->plain, (size_t)part));
  }
  return STATUS_OK;
}

/* Of one that is still growing, as much as can be replayed. */
static enum status add_segment(struct packing *packing, size_t index) {
  uint64_t turn = packing->recording->contents.segments[index];
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, turn);
  struct segment_summary summary;
  TRY(recording_check_segment(packing->recording, index, &summary, NULL, NULL));
  packing->result.last_turn = turn + summary.turns - 1;
  return add_file(packing, path, 0600, summary.end);
}

static enum status add_snapshots(struct packing *packing, const struct contents *taken, struct page_uses *pages,
                                 json_t *files) {
  for (size_t i = 0; i < taken->snapshot_count; i++) {
    uint64_t turn = taken->snapshots[i];
    AUTO_FREE char *document = tb__format(SNAPSHOT_PATH, turn), *list = tb__format(PAGE_LIST_PATH, turn);
    TRY(snapshot_add_needs(packing->recording->folder, turn, pages, files));
    TRY(add_file(packing, document, 0600, -1));
    TRY(add_file(packing, list, 0600, -1));
  }
  return STATUS_OK;
}

static enum status add_bundles(struct packing *packing, const struct page_uses *pages) {
  AUTO_FREE struct bundle *bundle = tb__allocate(sizeof *bundle);
  for (const struct bundle_use *use = pages->bundles; use && use < pages->bundles + pages->count; use++) {
    TRY(bundle_read_for(packing->recording->folder, use, BUNDLE_PAGES, bundle));
    bundle_keep(bundle, &use->slots);
    struct writer file = bundle_encode(bundle);
    AUTO_FREE uint8_t *bytes = file.data;
    AUTO_FREE char *path = tb__format(BUNDLE_PATH, use->number);
    TRY(add_bytes(packing, path, bytes, file.size));
  }
  return STATUS_OK;
}

static enum status add_stores(struct packing *packing, const struct contents *taken) {
  json_auto_t *files = json_object();
  struct page_uses pages = {0};
  store_add_needs(packing->recording->manifest, files);
  enum status status = add_snapshots(packing, taken, &pages, files);
  AUTO_FREE struct bundle_use *uses = pages.bundles;
  TRY(status);
  TRY(add_bundles(packing, &pages));
  const char *hash;
  json_t *file;
  json_object_foreach(files, hash, file) {
    AUTO_FREE char *path = NULL;
    TRY(store_find(packing->recording->folder, file, &path));
    TRY(add_file(packing, path, 0700, -1));
  }
  return STATUS_OK;
}

static enum status add_manifest(struct packing *packing, const struct contents *taken) {
  const struct recording *recording = packing->recording;
  json_auto_t *manifest = json_deep_copy(recording->manifest);
  manifest_drop_gaps(manifest, 0, UINT64_MAX);
  for (const struct span *span = recording->spans; span < recording->spans + recording->span_count; span++)
    if (span->gap.reason && span->gap.turn >= packing->result.first_turn)
      manifest_add_gap(manifest, span->gap);
  if (recording->outcome == OUTCOME_RUNNING && !recording->spans[recording->span_count - 1].gap.reason)
    manifest_add_gap(manifest, (struct gap){packing->result.last_turn + 1, tb__clock(CLOCK_REALTIME),
                                            "it was packed while the program was running"});
  manifest_set_contents(manifest, taken);
  AUTO_FREE char *text = document_encode(manifest);
  TRY(add_bytes(packing, MANIFEST_NAME, text, strlen(text)));
  return add_bytes(packing, MANIFEST_COPY_NAME, text, strlen(text));
}

static size_t count_below(const uint64_t *turns, size_t count, uint64_t turn) {
  size_t below = 0;
  while (below < count && turns[below] < turn)
    below++;
  return below;
}

static enum status add_all(struct packing *packing) {
  const struct contents *all = &packing->recording->contents;
  size_t segments = count_below(all->segments, all->segment_count, packing->result.first_turn);
  size_t snapshots = count_below(all->snapshots, all->snapshot_count, packing->result.first_turn);
  struct contents taken = {all->segments + segments, all->snapshots + snapshots, all->segment_count - segments,
                           all->snapshot_count - snapshots};
  archive_write_set_format_pax_restricted(packing->archive);
  TRY(unless_failed(packing,
                    archive_write_open(packing->archive, packing, NULL, take_from_libarchive, NULL) == ARCHIVE_OK));
  TRY(begin_entry(packing, "", AE_IFDIR | 0700, 0));
  for (size_t i = segments; i < all->segment_count; i++)
    TRY(add_segment(packing, i));
  TRY(add_stores(packing, &taken));
  TRY(add_manifest(packing, &taken));
  return unless_failed(packing, archive_write_close(packing->archive) == ARCHIVE_OK &&
                                    compress(packing, "", 0, ZSTD_e_end) && fsync(packing->file) == 0);
}

enum status pack_recording(const struct recording *recording, uint64_t from, const char *file, struct packed *packed) {
  AUTO_FREE char *prefix = tb__format("%s" PARTIAL_SUFFIX "-", file);
  AUTO_TEMPORARY partial = {0};
  TRY(path_is_free(file));
  TRY(temporary_make(&partial, prefix));
  AUTO_FREE char *path = tb__format("%s/packed", partial.path);
  AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
  if (fd < 0)
    return FAIL(STATUS_MACHINE, "cannot write %s: %m", file);
  AUTO_FREE struct packing *packing = tb__allocate(sizeof *packing);
  packing->recording = recording;
  packing->name = file;
  packing->file = fd;
  packing->result.first_turn = larger(recording_tried_snapshot_before(recording, from), 1);
  packing->result.last_turn = packing->result.first_turn - 1;
  if (!(packing->archive = archive_write_new()) || !(packing->codec = ZSTD_createCCtx()))
    tb__fatal("out of memory");
  ZSTD_CCtx_setParameter(packing->codec, ZSTD_c_checksumFlag, 1);
  enum status status = add_all(packing);
  if (status != STATUS_OK)
    archive_write_fail(packing->archive);
  archive_write_free(packing->archive);
  ZSTD_freeCCtx(packing->codec);
  *packed = packing->result;
  return status == STATUS_OK ? rename_to_free_path(path, file) : status;
}
