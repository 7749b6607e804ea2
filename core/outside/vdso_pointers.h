/* The C library reaches the kernel's code for clocks and random bytes, the vDSO, by pointers that the loader keeps. */
#ifndef CORE_OUTSIDE_VDSO_POINTERS_H
#define CORE_OUTSIDE_VDSO_POINTERS_H

#include <stddef.h>

/* Where `ours` is NULL, the C library makes a system call. The one for random bytes must never be. */
struct vdso_replacement {
  const char *name;
  void *ours, **kernels; /* the second, unless NULL, gets the pointer that was there */
};

/* Has those pointers point elsewhere. */
void tb__vdso_replace(const struct vdso_replacement *replacements, size_t count);

#endif
