/* `subject shelf SECONDS`: a keeper changes a few files at random, and knows what each must hold. It aborts if one
 * holds anything else. What it does next depends on the order in which two drivers reach it. */
#include "../support/random.h"
#include "subject.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <turnback/io.h>

#define FILES 4
#define BYTES_MAX (1 << 20)
#define PIECE_MAX 6000

TB_MESSAGE(nudge);
TB_MESSAGE(drive);

struct book {
  char name[16];
  bool exists;
  int fd; /* 0 while it is closed */
  size_t size;
  unsigned char *bytes;
};

static struct book books[FILES];
static unsigned char piece[PIECE_MAX];

struct keeper {
  uint64_t hash;
  int64_t deadline;
};

static size_t make_piece(uint64_t *hash, size_t room) {
  size_t size = draw_below(hash, room < PIECE_MAX ? room + 1 : PIECE_MAX);
  for (size_t i = 0; i < size; i++)
    piece[i] = (unsigned char)(*hash >> i % 56);
  return size;
}

static void resize(struct book *book, size_t size) {
  if (size > book->size)
    memset(book->bytes + book->size, 0, size - book->size);
  book->size = size;
  book->exists = true;
}

static void note_write(struct book *book, size_t offset, size_t size) {
  resize(book, size && offset + size > book->size ? offset + size : book->size);
  memcpy(book->bytes + offset, piece, size);
}

static int descriptor_of(struct book *book) {
  if (!book->fd)
    MUST((book->fd = open(book->name, O_RDWR | O_CREAT | O_CLOEXEC, 0600)) > 0);
  book->exists = true;
  return book->fd;
}

static void shut(struct book *book) {
  MUST(!book->fd || close(book->fd) == 0);
  book->fd = 0;
}

static void overwrite(struct book *book, uint64_t *hash) {
  size_t offset = draw_below(hash, book->size + 100 < BYTES_MAX ? book->size + 100 : BYTES_MAX);
  size_t size = make_piece(hash, BYTES_MAX - offset);
  MUST(pwrite(descriptor_of(book), piece, size, (off_t)offset) == (ssize_t)size);
  note_write(book, offset, size);
}

static void append(struct book *book, uint64_t *hash) {
  size_t size = make_piece(hash, BYTES_MAX - book->size);
  FILE *file = *hash % 4 ? fopen(book->name, "ae") : NULL;
  MUST(file ? fwrite(piece, 1, size, file) == size && fclose(file) == 0 : tb_file_append(book->name, piece, size));
  note_write(book, book->size, size);
}

static void compare(struct book *book, uint64_t *hash) {
  size_t offset = draw_below(hash, book->size + 1), left = book->size - offset;
  MUST(lseek(descriptor_of(book), (off_t)offset, SEEK_SET) == (off_t)offset);
  MUST(read(book->fd, piece, PIECE_MAX) == (ssize_t)(left < PIECE_MAX ? left : PIECE_MAX));
  MUST(memcmp(piece, book->bytes + offset, left < PIECE_MAX ? left : PIECE_MAX) == 0);
}

static void compare_mapped(struct book *book) {
  size_t size = book->size < PIECE_MAX ? book->size : PIECE_MAX;
  void *mapped = size ? mmap(NULL, size, PROT_READ, MAP_PRIVATE, descriptor_of(book), 0) : NULL;
  MUST(!size || (mapped != MAP_FAILED && memcmp(mapped, book->bytes, size) == 0 && munmap(mapped, size) == 0));
}

static void look_around(const struct book *book) {
  struct stat info;
  int listed = 0, existing = 0;
  MUST(book->exists ? stat(book->name, &info) == 0 && (size_t)info.st_size == book->size
                    : stat(book->name, &info) != 0 && errno == ENOENT);
  DIR *folder = opendir("shelf");
  MUST(folder);
  for (const struct dirent *entry; (entry = readdir(folder));)
    listed += entry->d_name[0] != '.';
  closedir(folder);
  for (int i = 0; i < FILES; i++)
    existing += books[i].exists;
  MUST(listed == existing);
}

static void move(struct book *from, struct book *to) {
  shut(to);
  MUST((rename(from->name, to->name) == 0) == from->exists);
  if (!from->exists || from == to)
    return;
  struct book old = *to;
  *to = *from;
  *from = (struct book){.bytes = old.bytes};
  memcpy(from->name, to->name, sizeof from->name);
  memcpy(to->name, old.name, sizeof to->name);
}

/* The first is large, stays open, and keeps its name, as a database does. */
static void change(uint64_t *hash) {
  struct book *book = &books[draw_below(hash, FILES)];
  uint64_t kind = draw_below(hash, book == books ? 80 : 100), size = draw_below(hash, book->size + 10) % BYTES_MAX;
  if (kind < 20) {
    overwrite(book, hash);
  } else if (kind < 30) {
    append(book, hash);
  } else if (kind < 76) {
    compare(book, hash);
  } else if (kind < 78) {
    compare_mapped(book);
  } else if (kind < 80) {
    look_around(book);
  } else if (kind < 90) {
    shut(book);
  } else if (kind < 94) {
    MUST(ftruncate(descriptor_of(book), (off_t)size) == 0);
    resize(book, size);
  } else if (kind < 97) {
    move(book, &books[1 + draw_below(hash, FILES - 1)]);
  } else {
    shut(book);
    MUST((unlink(book->name) == 0) == book->exists);
    book->exists = false;
    book->size = 0;
  }
}

static void on_nudge(struct keeper *keeper, const struct nudge *message) {
  keeper->hash = scramble(keeper->hash + tb_sender());
  change(&keeper->hash);
  usleep(50);
  if (tb_monotonic() > keeper->deadline)
    tb_reject("it is time to end");
}

static void on_drive(tb_ref *keeper, const struct drive *message) {
  if (!tb_error())
    TB_THEN(TB_ASK(*keeper, nudge), drive);
}

TB_HANDLERS(driver_handlers, tb_ref, (drive, on_drive));
static const tb_class driver_class = {.name = "driver", TB_HANDLED_BY(driver_handlers)};

static void on_start(struct keeper *keeper, const struct tb_start *message) {
  tb_ref self = tb_self();
  keeper->deadline = tb_monotonic() + (int64_t)word_number(0) * TB_SECOND;
  for (int i = 0; i < 2; i++)
    TB_SEND(tb_spawn(&driver_class, &self), drive);
}

TB_HANDLERS(keeper_handlers, struct keeper, (tb_start, on_start), (nudge, on_nudge));
static const tb_class keeper_class = {.name = "keeper", TB_HANDLED_BY(keeper_handlers)};

int shelf_main(void) {
  MUST(mkdir("shelf", 0700) == 0);
  for (int i = 0; i < FILES; i++) {
    snprintf(books[i].name, sizeof books[i].name, "shelf/%d", i);
    MUST((books[i].bytes = calloc(1, BYTES_MAX)));
  }
  for (size_t i = 0; i < BYTES_MAX / 2; i++)
    books->bytes[i] = (unsigned char)(i / 1000);
  MUST(write(descriptor_of(books), books->bytes, books->size = BYTES_MAX / 2) == BYTES_MAX / 2);
  return tb_run(&keeper_class, NULL, NULL);
}
