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

static void find_site(struct site *site, void *caller)
{
    const struct code *code = describe_code(caller);
    if (code->in_library) { /* only then is the stack worth unwinding */
        void *frames[MOST_FRAMES];
        int count = backtrace(frames, MOST_FRAMES), i = 0;
        while (i < count && frames[i] != caller)
            i++;
        for (; i < count && (code = describe_code(frames[i]))->in_library; i++)
            if (code->symbol[0])
                strncpy(site->entry, code->symbol, sizeof site->entry - 1);
    }
    describe_site(site, code);
    find_python_line(site);
}

void begin_request(struct request *request, enum event event, const char *routine, void *caller)
{
    memset(request, 0, offsetof(struct request, site.path));
    request->event = event;
    copy_text(request->routine, sizeof request->routine, routine);
    find_site(&request->site, caller);
}
