/* Questions to the dynamic loader. They are slow, so each answer is kept. */
#include "client.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* The answers: a hash table that only grows. It takes no lock, so a fork cannot leave one held. */

enum { BUCKETS = 1021 };

struct answer {
    void *address;
    const char *name; /* a string literal, or NULL */
    void *value;
    struct answer *next;
};

static void *allocated(void *memory)
{
    if (!memory)
        fail("it is out of memory");
    return memory;
}

static void *cached(void *(*find)(void *, const char *), void *address, const char *name)
{
    static struct answer *_Atomic table[BUCKETS];
    struct answer *_Atomic *bucket = &table[((uintptr_t)address ^ (uintptr_t)name) % BUCKETS];
    for (struct answer *known = *bucket; known; known = known->next)
        if (known->address == address && known->name == name)
            return known->value;

    int programs_errno = errno;
    struct answer *answer = allocated(malloc(sizeof *answer));
    *answer = (struct answer){address, name, find(address, name), *bucket};
    while (!atomic_compare_exchange_weak(bucket, &answer->next, answer))
        continue;
    dlerror(); /* our failed look-ups are not the program's */
    errno = programs_errno;
    return answer->value;
}

static bool is_ours(void *address)
{
    Dl_info found, own;
    return dladdr(address, &found) && dladdr(is_ours, &own) && found.dli_fbase == own.dli_fbase;
}

/* Whose code is at an address */

static bool is_blas_or_lapack(const char *path)
{
    static const char *const marks[] = {"blas", "lapack", "mkl", "blis", "flame", "armpl", NULL};
    const char *name = basename(path);
    for (const char *const *mark = marks; *mark; mark++)
        if (!strncmp(name, "lib", 3) && strstr(name, *mark))
            return true;
    return lapack_path() && !strcmp(path, lapack_path());
}

static void *find_code(void *return_address, const char *unused)
{
    (void)unused;
    struct code *code = allocated(malloc(sizeof *code));
    *code = (struct code){"", "", 0, false};
    char *call = (char *)return_address - 1;
    Dl_info info;
    struct link_map *object;
    if (dladdr1(call, &info, (void **)&object, RTLD_DL_LINKMAP)) {
        const char *path = realpath(object->l_name[0] ? object->l_name : "/proc/self/exe", NULL);
        code->path = path ? path : allocated(strdup(info.dli_fname));
        code->symbol = info.dli_sname ? allocated(strdup(info.dli_sname)) : "";
        code->address = (uintptr_t)call - object->l_addr;
        code->in_library = is_blas_or_lapack(object->l_name) || is_ours(call);
    }
    return code;
}

const struct code *describe_code(void *return_address)
{
    return cached(find_code, return_address, NULL);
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
    return NULL;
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
static void *find_real(void *caller, const char *name)
{
    void *routine = dlsym(RTLD_NEXT, name);
    Dl_info info;
    if (!routine && dladdr(caller, &info))
        routine = search_object(info.dli_fname, name);
    for (int n = 0; !routine; n++) {
        /* dlopen may deadlock inside dl_iterate_phdr, so the names are fetched one at a time. */
        struct nth_object nth = {.skipped = n};
        if (!dl_iterate_phdr(name_nth_object, &nth))
            fail("none of its libraries defines %s", name);
        routine = search_object(nth.path, name);
    }
    return routine;
}

function real_routine(const char *name, void *caller)
{
    return (function)cached(find_real, caller, name);
}

/* The library stays out of the global scope, so the program keeps its own FP64 routines. */
static void *find_replacement(void *unused, const char *name)
{
    (void)unused;
    void *library = dlopen(lapack_path(), RTLD_LAZY | RTLD_LOCAL);
    if (!library)
        fail("it cannot load the library of --lapack: %s", dlerror());
    return dlsym(library, name);
}

function replacement_routine(const char *name)
{
    return lapack_path() ? (function)cached(find_replacement, NULL, name) : NULL;
}
