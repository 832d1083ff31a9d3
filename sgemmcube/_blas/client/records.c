/* The counts of native calls, and other notes for the report, in memory that the server shares.
 *
 * A count costs two atomic additions, and outlasts a process that crashes. Its site is the calling
 * instruction alone, since unwinding a stack or taking Python's GIL would slow the program.
 */
#include "client.h"

#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { FREE, BEING_FILLED };

_Thread_local unsigned long calls_seen;

struct table {
    struct record *records; /* the first takes the counts that find the table full */
    size_t count;
};

static void *map_table(void *unused, const void *also_unused)
{
    (void)unused, (void)also_unused;
    int file = is_server_here() ? open(settings()->records, O_RDWR | O_CLOEXEC) : -1;
    if (file < 0)
        return NULL;
    off_t size = lseek(file, 0, SEEK_END);
    void *records = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (records == MAP_FAILED)
        return NULL;
    struct table *table = allocated(malloc(sizeof *table));
    *table = (struct table){records, size / sizeof(struct record)};
    return table;
}

/* Find or add a record. Two threads may add the same one at once, and the server sums those. */
static struct record *find_record(enum event event, const char *name, const struct code *code)
{
    struct table *table = settings()->is_exempt ? NULL : cached(map_table, NULL, NULL);
    if (!table)
        return NULL;
    for (struct record *x = table->records + 1; x < table->records + table->count; x++) {
        char found = FREE;
        if (atomic_compare_exchange_strong(&x->event, &found, BEING_FILLED)) {
            copy_text(x->name, sizeof x->name, name);
            describe_site(&x->site, code);
            x->event = event;
            return x;
        }
        if (found == (char)event && x->site.address == code->address
            && !strncmp(x->name, name, sizeof x->name - 1) && !strcmp(x->site.path, code->path))
            return x;
    }
    return table->records;
}

void note(enum event event, const char *name, const char *path)
{
    find_record(event, name, &(struct code){.path = path, .symbol = ""});
}

/* Counts */

static void *find_count(enum event event, void *caller, const char *routine)
{
    /* A CBLAS routine that was counted may go on to call the Fortran one. */
    const struct code *code = describe_code(caller);
    const char *cblas = strstr(code->symbol, "cblas_");
    if (cblas && !strncmp(cblas + strlen("cblas_"), routine, strlen(routine))
        && !strstr(cblas, "batch"))
        return NULL;
    return find_record(event, routine, code);
}

static void *find_fp64_count(void *caller, const void *routine)
{
    return find_count(FP64, caller, routine);
}

static void *find_small_count(void *caller, const void *routine)
{
    return find_count(SMALL, caller, routine);
}

void count_native(enum event event, const char *routine, void *caller, uint64_t flops)
{
    calls_seen++;
    struct record *x = cached(event == FP64 ? find_fp64_count : find_small_count, caller, routine);
    if (!x)
        return;
    unsigned stripe = (unsigned)sched_getcpu() % STRIPES;
    atomic_fetch_add_explicit(&x->stripes[stripe].calls, 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&x->stripes[stripe].flops, flops, memory_order_relaxed);
}

/* Level-3 routines that we may not catch. The server knows which of these names are such. */

static void note_import(const struct import *import, const char *path)
{
    static const char *const stems[] = {"gemm", "symm", "hemm",  "syrk",  "herk",
                                        "trmm", "trsm", "syr2k", "her2k", NULL};
    const char *name = import->name;
    if (import->own_definition || name[0] == '_')
        return;
    for (const char *const *stem = stems; *stem; stem++)
        if (strcasestr(name, *stem))
            note(IMPORTED, name, path);
}

/* At the start, and again at the end for what dlopen has added. A fork is left out, since it may
 * have inherited the loader's lock from another thread. */
__attribute__((constructor, destructor)) static void note_imports(void)
{
    static pid_t process;
    if (process && process != getpid())
        return;
    process = getpid();
    for_each_import_of_program(note_import);
}
