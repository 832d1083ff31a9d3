/* The site of a call: the first frame outside the BLAS and LAPACK, and the routine it called. */
#include "client.h"

#include <execinfo.h>
#include <string.h>

enum { MOST_FRAMES = 96 }; /* enough for LAPACK's recursive factorisations */

void describe_site(struct site *site, const struct code *code)
{
    site->address = code->address;
    copy_text(site->function, sizeof site->function, code->symbol);
    copy_text(site->path, sizeof site->path, code->path);
}

struct origin {
    const struct code *code; /* the first outside the BLAS and LAPACK */
    const char *entry;
};

/* Unwinding takes as long as a small product, so it is done once for a whole factorisation. */
static _Thread_local struct origin of_lapack;
static _Thread_local bool is_in_lapack;

void set_in_lapack(bool is_inside)
{
    of_lapack.code = NULL;
    is_in_lapack = is_inside;
}

static struct origin unwind(void *caller)
{
    struct origin origin = {describe_code(caller), ""};
    bool has_met_client = false;
    void *frames[MOST_FRAMES];
    int count = backtrace(frames, MOST_FRAMES), i = 0;
    while (i < count && frames[i] != caller)
        i++;
    for (; i < count && (origin.code = describe_code(frames[i]))->in_library; i++) {
        has_met_client |= origin.code->in_client;
        if (origin.code->symbol[0])
            origin.entry = origin.code->symbol;
    }
    if (is_in_lapack && has_met_client) /* xerbla may have left the routine by a longjmp */
        of_lapack = origin;
    return origin;
}

static void find_site(struct site *site, void *caller)
{
    struct origin origin = {describe_code(caller), ""};
    if (origin.code->in_library)
        origin = of_lapack.code ? of_lapack : unwind(caller);
    copy_text(site->entry, sizeof site->entry, origin.entry);
    describe_site(site, origin.code);
    find_python_line(site);
}

void begin_request(struct request *request, enum event event, const char *routine, void *caller)
{
    memset(request, 0, offsetof(struct request, site.path));
    request->event = event;
    copy_text(request->routine, sizeof request->routine, routine);
    find_site(&request->site, caller);
}
