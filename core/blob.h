/* Immutable bytes, shared by reference count. */
#ifndef CORE_BLOB_H
#define CORE_BLOB_H

#include <turnback.h>

/* As tb_blob_new, but the caller owns the reference, and need not be in a turn. */
tb_blob *tb__blob_copy(const void *data, size_t size);

#endif
