#include "core/outside/vdso_pointers.h"

#include "core/base/arch.h"
#include "core/outside/own_calls.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

/* Not by dlopen, which would allocate, and would run the constructors that a guest's library has come before. */
static void *find_in_vdso(const char *name) {
  const char *base = to_pointer(getauxval(AT_SYSINFO_EHDR));
  const ElfW(Ehdr) *header = (const ElfW(Ehdr) *)base;
  for (size_t i = 0; base && i < header->e_shnum; i++) {
    const ElfW(Shdr) *sections = (const ElfW(Shdr) *)(base + header->e_shoff);
    const ElfW(Sym) *symbols = (const ElfW(Sym) *)(base + sections[i].sh_offset);
    for (size_t j = 0; sections[i].sh_type == SHT_DYNSYM && j < sections[i].sh_size / sizeof *symbols; j++)
      if (strcmp(base + sections[sections[i].sh_link].sh_offset + symbols[j].st_name, name) == 0)
        return (void *)(base + symbols[j].st_value);
  }
  return NULL;
}

/* The page is read-only once the loader has done its work. */
static void replace(void **place, const struct vdso_replacement *replacement) {
  long page = (long)place & -PAGE_BYTES;
  if (OWN_CALL(mprotect, page, PAGE_BYTES, PROT_READ | PROT_WRITE) != 0)
    return;
  if (replacement->kernels)
    *replacement->kernels = *place;
  *place = replacement->ours;
  OWN_CALL(mprotect, page, PAGE_BYTES, PROT_READ);
}

/* They are somewhere in one struct. */
void tb__vdso_replace(const struct vdso_replacement *replacements, size_t count) {
  void **pointers = dlsym(RTLD_DEFAULT, "_rtld_global_ro");
  const ElfW(Sym) *symbol = NULL;
  if (pointers)
    dladdr1(pointers, &(Dl_info){0}, (void **)&symbol, RTLD_DL_SYMENT);
  for (size_t i = 0; symbol && i < count; i++) {
    void *function = find_in_vdso(replacements[i].name);
    for (void **place = pointers; function && place < pointers + symbol->st_size / sizeof *place; place++)
      if (*place == function)
        replace(place, &replacements[i]);
  }
  dlerror();
}
