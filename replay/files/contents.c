#include "replay/files/contents.h"

#include "core/base/arch.h"

#include <stdlib.h>
#include <string.h>

#define PAGES_MAX (((size_t)256 << 20) / PAGE_BYTES)

struct page {
  uint64_t number;
  bool is_whole; /* every byte is known */
  uint8_t known[PAGE_BYTES / 8], bytes[PAGE_BYTES];
};

static size_t page_count;

static struct table_key key_of(const void *page) {
  return (struct table_key){((const struct page *)page)->number};
}

static struct page *page_at_offset(const struct file_contents *contents, uint64_t offset) {
  return contents->pages ? *table_slot(contents->pages, (struct table_key){offset / PAGE_BYTES}, key_of) : NULL;
}

static bool has_bit(const uint8_t *bits, uint64_t at) {
  return bits[at / 8] >> at % 8 & 1;
}

static void set_bits(uint8_t *bits, uint64_t from, uint64_t to) {
  for (; from < to && from % 8; from++)
    bits[from / 8] |= (uint8_t)(1 << from % 8);
  for (; to > from && to % 8; to--)
    bits[(to - 1) / 8] |= (uint8_t)(1 << (to - 1) % 8);
  if (from < to)
    memset(bits + from / 8, UINT8_MAX, (to - from) / 8);
}

/* NULL if it is not known. */
static const uint8_t *byte_at(const struct file_contents *contents, const struct page *page, uint64_t offset) {
  static const uint8_t zero;
  if (page && has_bit(page->known, offset % PAGE_BYTES))
    return &page->bytes[offset % PAGE_BYTES];
  if (offset >= contents->original_size)
    return &zero;
  bool is_stored = offset < contents->stored_size && !(contents->spoiled && has_bit(contents->spoiled, offset));
  return is_stored ? &contents->stored[offset] : NULL;
}

static bool is_plainly_stored(const struct file_contents *contents, uint64_t offset, size_t size) {
  if (offset + size > smaller(contents->stored_size, contents->original_size))
    return false;
  for (uint64_t at = offset / 8; contents->spoiled && at <= (offset + size - 1) / 8; at++)
    if (contents->spoiled[at])
      return false;
  return true;
}

static size_t part_in_page(uint64_t offset, size_t size) {
  return smaller(size, PAGE_BYTES - offset % PAGE_BYTES);
}

bool tb__contents_read(const struct file_contents *contents, uint64_t offset, void *bytes, size_t size) {
  for (uint8_t *to = bytes; size;) {
    size_t part = part_in_page(offset, size);
    const struct page *page = page_at_offset(contents, offset);
    const uint8_t *whole = page ? (page->is_whole ? &page->bytes[offset % PAGE_BYTES] : NULL)
                           : is_plainly_stored(contents, offset, part) ? &contents->stored[offset]
                                                                       : NULL;
    if (whole)
      memcpy(to, whole, part);
    for (size_t i = 0; !whole && i < part; i++) {
      const uint8_t *byte = byte_at(contents, page, offset + i);
      if (!byte)
        return false;
      to[i] = *byte;
    }
    to += part;
    offset += part;
    size -= part;
  }
  return true;
}

size_t tb__contents_stretch(const struct file_contents *contents, uint64_t offset, size_t size, bool *known) {
  *known = byte_at(contents, page_at_offset(contents, offset), offset);
  for (size_t done = 0, part; done < size; done += part) {
    const struct page *page = page_at_offset(contents, offset + done);
    part = part_in_page(offset + done, size - done);
    for (size_t i = 0; i < part && !(*known && page && page->is_whole); i++)
      if (!byte_at(contents, page, offset + done + i) == *known)
        return done + i;
  }
  return size;
}

static void mark_known(struct page *page, size_t from, size_t to) {
  if (page->is_whole)
    return;
  set_bits(page->known, from, to);
  page->is_whole = page->known[0] == UINT8_MAX && memcmp(page->known, page->known + 1, sizeof page->known - 1) == 0;
}

static struct page *add_page(struct file_contents *contents, uint64_t number) {
  struct page *page = tb__allocate(sizeof *page);
  uint64_t start = number * PAGE_BYTES;
  page->number = number;
  page_count++;
  tb__table_put(&contents->pages, key_of(page), page, key_of);
  if (is_plainly_stored(contents, start, PAGE_BYTES)) {
    memcpy(page->bytes, &contents->stored[start], PAGE_BYTES);
    mark_known(page, 0, PAGE_BYTES);
  } else {
    mark_known(page, smaller(larger(contents->original_size, start) - start, PAGE_BYTES), PAGE_BYTES);
  }
  return page;
}

bool tb__contents_write(struct file_contents *contents, uint64_t offset, const void *bytes, size_t size) {
  for (size_t done = 0, part; done < size; done += part) {
    struct page *page = page_at_offset(contents, offset + done);
    size_t start = (offset + done) % PAGE_BYTES;
    if (!page && page_count == PAGES_MAX)
      return false;
    page = page ? page : add_page(contents, (offset + done) / PAGE_BYTES);
    part = part_in_page(start, size - done);
    memcpy(&page->bytes[start], (const uint8_t *)bytes + done, part);
    mark_known(page, start, start + part);
  }
  return true;
}

void tb__contents_cut(struct file_contents *contents, uint64_t size) {
  struct table *old = contents->pages;
  contents->pages = NULL;
  contents->original_size = smaller(contents->original_size, size);
  for (size_t i = 0; old && i <= old->mask; i++) {
    struct page *page = old->slots[i];
    if (page && page->number * PAGE_BYTES >= size) {
      free(page);
      page_count--;
    } else if (page) {
      size_t kept = smaller(size - page->number * PAGE_BYTES, PAGE_BYTES);
      memset(page->bytes + kept, 0, PAGE_BYTES - kept);
      mark_known(page, kept, PAGE_BYTES);
      tb__table_put(&contents->pages, key_of(page), page, key_of);
    }
  }
  free(old);
}

void tb__contents_forget(struct file_contents *contents, uint64_t size) {
  tb__contents_cut(contents, 0);
  free(contents->spoiled);
  *contents = (struct file_contents){.original_size = size};
}

void tb__contents_spoil(struct file_contents *contents, uint64_t offset, uint64_t size) {
  if (offset >= contents->stored_size)
    return;
  if (!contents->spoiled)
    contents->spoiled = tb__allocate(contents->stored_size / 8 + 1);
  set_bits(contents->spoiled, offset, offset + smaller(size, contents->stored_size - offset));
}
