/* Questions to the dynamic loader. They are slow, so each answer is kept. */
#include "client.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* The answers: a hash table that only grows. It takes no lock, so a fork cannot leave one held. */

enum { BUCKETS = 1021 };

struct answer {
    finder *find;
    void *address;
    const void *key;
    void *value;
    struct answer *next;
};

void *cached(finder *find, void *address, const void *key)
{
    static struct answer *_Atomic table[BUCKETS];
    struct answer *_Atomic *bucket = &table[((uintptr_t)address ^ (uintptr_t)key) % BUCKETS];
    for (struct answer *known = *bucket; known; known = known->next)
        if (known->address == address && known->key == key && known->find == find)
            return known->value;

    int programs_errno = errno;
    struct answer *answer = allocated(malloc(sizeof *answer));
    *answer = (struct answer){find, address, key, find(address, key), *bucket};
    while (!atomic_compare_exchange_weak(bucket, &answer->next, answer))
        continue;
    errno = programs_errno;
    return answer->value;
}

/* Whose code is at an address */

bool is_same_object(void *address, void *other)
{
    Dl_info one, two;
    return dladdr(address, &one) && dladdr(other, &two) && one.dli_fbase == two.dli_fbase;
}

bool is_ours(void *address)
{
    return is_same_object(address, is_ours);
}

bool is_blas_or_lapack(const char *path)
{
    static const char *const marks[] = {"blas", "lapack", "mkl", "blis", "flame", "armpl", NULL};
    const char *name = basename(path);
    for (const char *const *mark = marks; *mark; mark++)
        if (!strncmp(name, "lib", 3) && strstr(name, *mark))
            return true;
    return path[0] && !strcmp(path, settings()->lapack);
}

static void *find_code(void *return_address, const void *unused)
{
    (void)unused;
    struct code *code = allocated(malloc(sizeof *code));
    *code = (struct code){.path = "", .symbol = ""};
    char *call = (char *)return_address - 1;
    Dl_info info;
    struct link_map *object;
    if (dladdr1(call, &info, (void **)&object, RTLD_DL_LINKMAP)) {
        const char *path = realpath(object->l_name[0] ? object->l_name : "/proc/self/exe", NULL);
        code->path = path ? path : allocated(strdup(info.dli_fname));
        code->symbol = info.dli_sname ? allocated(strdup(info.dli_sname)) : "";
        code->address = (uintptr_t)call - object->l_addr;
        code->in_client = is_ours(call);
        code->in_library = is_blas_or_lapack(object->l_name) || code->in_client;
    }
    return code;
}

const struct code *describe_code(void *return_address)
{
    return cached(find_code, return_address, NULL);
}

static int visit_imports(struct dl_phdr_info *object, size_t size, void *visit)
{
    (void)size;
    const char *path = object->dlpi_name[0] ? object->dlpi_name : program_invocation_name;
    ElfW(Addr) base = object->dlpi_addr;
    for (int i = 0; i < object->dlpi_phnum && !is_blas_or_lapack(path); i++)
        if (object->dlpi_phdr[i].p_type == PT_DYNAMIC)
            for_each_import(base, (ElfW(Dyn) *)(base + object->dlpi_phdr[i].p_vaddr), path, visit);
    return 0;
}

void for_each_import_of_program(visitor *visit)
{
    dl_iterate_phdr(visit_imports, visit);
}

/* Where the real routine is */

/* Search a loaded object and its dependencies. One that has the routine is kept loaded. */
static void *search_object(const char *path, const char *name)
{
    void *object = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    void *routine = object ? dlsym(object, name) : NULL;
    if (routine && !is_ours(routine))
        return routine;
    if (object)
        dlclose(object);
    dlerror(); /* our failed look-ups are not the program's */
    return NULL;
}

void *routine_beside(void *address, const char *name)
{
    Dl_info info;
    return dladdr(address, &info) ? search_object(info.dli_fname, name) : NULL;
}

struct nth_object {
    int skipped;
    char path[PATH_MAX];
};

static int name_nth_object(struct dl_phdr_info *object, size_t size, void *any)
{
    (void)size;
    struct nth_object *nth = any;
    copy_text(nth->path, sizeof nth->path, object->dlpi_name);
    return !nth->skipped--;
}

/* The loader's own order: the global libraries, then those of the caller, as in a Python wheel.
 * A tail call hides the caller, so all other objects follow. */
static void *find_real(void *caller, const void *name)
{
    void *routine = dlsym(RTLD_NEXT, name) ?: routine_beside(caller, name);
    for (int n = 0; !routine; n++) {
        /* dlopen may deadlock inside dl_iterate_phdr, so the names are fetched one at a time. */
        struct nth_object nth = {.skipped = n};
        if (!dl_iterate_phdr(name_nth_object, &nth))
            break;
        routine = search_object(nth.path, name);
    }
    return routine;
}

function real_routine(const char *name, void *caller)
{
    return (function)cached(find_real, caller, name);
}
