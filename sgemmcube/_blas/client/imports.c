/* The symbols that a loaded object looks up, read from its relocations. elf(5) has the layout. */
#include "client.h"

#include <sys/mman.h>
#include <unistd.h>

#ifdef __x86_64__
enum { CALL_SLOT = R_X86_64_JUMP_SLOT, ADDRESS_SLOT = R_X86_64_GLOB_DAT };
#else
enum { CALL_SLOT = R_AARCH64_JUMP_SLOT, ADDRESS_SLOT = R_AARCH64_GLOB_DAT };
#endif

static ElfW(Xword) value_of(const ElfW(Dyn) *dynamic, ElfW(Sxword) tag)
{
    while (dynamic->d_tag != DT_NULL && dynamic->d_tag != tag)
        dynamic++;
    return dynamic->d_tag == tag ? dynamic->d_un.d_val : 0;
}

/* The loader has already added the base, unless the dynamic section is read-only. */
static const void *table_of(ElfW(Addr) base, const ElfW(Dyn) *dynamic, ElfW(Sxword) tag)
{
    ElfW(Addr) address = value_of(dynamic, tag);
    return (const void *)(address < base ? base + address : address);
}

void for_each_import(ElfW(Addr) base, const ElfW(Dyn) *dynamic, const char *path, visitor *visit)
{
    const ElfW(Sym) *symbols = table_of(base, dynamic, DT_SYMTAB);
    const char *names = table_of(base, dynamic, DT_STRTAB);
    struct {
        const ElfW(Rela) *entries;
        size_t first, bytes;
    } tables[] = {
        {table_of(base, dynamic, DT_JMPREL), 0, value_of(dynamic, DT_PLTRELSZ)},
        /* This one opens with relocations that name no symbol, of which there may be millions. */
        {table_of(base, dynamic, DT_RELA), value_of(dynamic, DT_RELACOUNT),
         value_of(dynamic, DT_RELASZ)},
    };
    for (int t = 0; t < 2; t++)
        for (size_t i = tables[t].first; i < tables[t].bytes / sizeof(ElfW(Rela)); i++) {
            const ElfW(Rela) *entry = &tables[t].entries[i];
            unsigned type = ELF64_R_TYPE(entry->r_info);
            if (type != CALL_SLOT && type != ADDRESS_SLOT)
                continue;
            const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(entry->r_info)];
            if (symbol->st_shndx != SHN_UNDEF && ELF64_ST_TYPE(symbol->st_info) != STT_FUNC)
                continue;
            void *own = symbol->st_shndx == SHN_UNDEF ? NULL : (void *)(base + symbol->st_value);
            void **slot = (void **)(base + entry->r_offset);
            bool is_weak = ELF64_ST_BIND(symbol->st_info) == STB_WEAK;
            visit(&(struct import){names + symbol->st_name, slot, own, is_weak}, path);
        }
}

void rebind(const struct import *import, void *address)
{
    uintptr_t page_size = sysconf(_SC_PAGESIZE), page = (uintptr_t)import->slot & -page_size;
    if (!mprotect((void *)page, page_size, PROT_READ | PROT_WRITE))
        *import->slot = address;
}
