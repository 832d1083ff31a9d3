/* The reference LAPACK, which calls the BLAS by name where an optimised one need not.
 *
 * It stays out of the global scope, so the program keeps all its other routines. Its integers must
 * be as wide as the program's and as those of the BLAS that it will call. A name does not tell the
 * width, since Debian's 64-bit libraries have the plain names, so the libraries are asked.
 */
#include "client.h"

#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

/* Widths */

static bool is_wide_lapack(void *ilaver)
{
    int64_t major = -1, minor = -1, patch = -1; /* a 32-bit library leaves their high halves */
    ((void (*)(int64_t *, int64_t *, int64_t *))ilaver)(&major, &minor, &patch);
    return major >= 0;
}

static bool is_wide_blas(void *isamax)
{
    int64_t n = INT64_MIN + 1, step = 1; /* n is 1 to a 32-bit library, and negative otherwise */
    float x = 1;
    return ((int32_t (*)(int64_t *, float *, int64_t *))isamax)(&n, &x, &step) != 1;
}

static bool is_wide_call(const struct spelling *spelling, void *real)
{
    if (spelling->is_wide || !real || !strncmp(spelling->symbol, "scipy_", strlen("scipy_")))
        return spelling->is_wide;
    void *ilaver = routine_beside(real, "ilaver_"), *isamax = routine_beside(real, "isamax_");
    return ilaver ? is_wide_lapack(ilaver) : isamax && is_wide_blas(isamax);
}

/* Loading */

/* The loader binds the reference's inner calls, such as sgesdd's of sgebrd, to the program's LAPACK
 * if that is global, and MKL's would then bypass the BLAS. RTLD_DEEPBIND would take the level-3
 * calls from us too. So the inner calls alone are bound again. A program may replace xerbla and
 * ilaenv, and keeps those. */
static void bind_to_own_definition(const struct import *import, const char *unused)
{
    (void)unused;
    if (!import->own_definition || !strcmp(import->name, "xerbla_"))
        return;
    char *global = dlsym(RTLD_DEFAULT, import->name);
    Dl_info info;
    if (global && !(dladdr(global, &info) && is_blas_or_lapack(info.dli_fname)))
        return; /* it is the program's, or ours */
    rebind(import, import->own_definition);
}

static void *bind_inner_calls(void *library, const void *unused)
{
    (void)unused;
    struct link_map *object;
    if (!dlinfo(library, RTLD_DI_LINKMAP, &object))
        for_each_import(object->l_addr, object->l_ld, object->l_name, bind_to_own_definition);
    return library;
}

/* Return the library's routine of this width, or NULL. */
static void *find_in(void *library, const char *usual, bool is_wide)
{
    char suffixed[32];
    snprintf(suffixed, sizeof suffixed, "%s64_", usual);
    void *routine = is_wide ? dlsym(library, suffixed) : NULL;
    if (routine)
        return routine;
    void *ilaver = dlsym(library, "ilaver_");
    void *isamax = dlsym(RTLD_DEFAULT, "isamax_") ?: dlsym(library, "isamax_");
    bool fits = (ilaver && is_wide_lapack(ilaver)) == is_wide
                && (!isamax || is_wide_blas(isamax) == is_wide);
    return fits ? dlsym(library, usual) : NULL;
}

static void *find_reference(void *real, const void *any)
{
    const struct spelling *spelling = any;
    bool is_wide = is_wide_call(spelling, real);
    const char *given = strcmp(settings()->lapack, "none") ? settings()->lapack : "";
    const char *installed = is_wide ? settings()->lapack_64 : settings()->lapack_32;
    char cause[PATH_MAX] = "";
    for (const char *const *path = (const char *[]){given, installed, NULL}; *path; path++) {
        if (!**path)
            continue;
        void *library = dlopen(*path, RTLD_LAZY | RTLD_LOCAL);
        if (!library && *path == given)
            fail("it cannot load the library of --lapack: %s", dlerror());
        if (!library)
            copy_text(cause, sizeof cause, dlerror());
        void *routine = library ? find_in(library, spelling->usual, is_wide) : NULL;
        dlerror(); /* our failed look-ups are not the program's */
        if (!routine)
            continue;
        if (!is_same_object(routine, real)) { /* or else it is the program's own already */
            cached(bind_inner_calls, library, NULL);
            note(USED_LAPACK, "", *path);
        }
        return routine;
    }
    note(NO_LAPACK, is_wide ? "64" : "32", cause);
    return NULL;
}

function reference_routine(const struct spelling *spelling, function real)
{
    return (function)cached(find_reference, (void *)real, spelling);
}
