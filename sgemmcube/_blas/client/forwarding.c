/* A function that merely shares a routine's name must get its arguments as they were. */
#include "client.h"

#include <string.h>

/* MKL defines the usual name beside the bare one. */
static void *find_foreign(void *real, const void *usual)
{
    const struct code *code = describe_code((char *)real + 1);
    if (is_same_object(real, routine_beside(real, usual)) || strstr(basename(code->path), "mkl"))
        return NULL;
    note(FOREIGN, code->symbol, code->path);
    return real;
}

function foreign_function(const struct spelling *spelling, void *caller)
{
    function real = spelling->is_bare ? real_routine(spelling->symbol, caller) : NULL;
    return real ? (function)cached(find_foreign, (void *)real, spelling->usual) : NULL;
}

/* The words beyond the function's own are whatever lies on the caller's stack. */
__attribute__((no_sanitize_address))
struct any_result forward(function target, const double floats[8], void *first, va_list rest)
{
    void *x[MOST_WORDS] = {first};
    for (int i = 1; i < MOST_WORDS; i++)
        x[i] = va_arg(rest, void *);
    return ((struct any_result (*)(ANY_PARAMETERS))target)(
        FOUR(floats, 0), FOUR(floats, 4), FOUR(x, 0), FOUR(x, 4), FOUR(x, 8), FOUR(x, 12),
        FOUR(x, 16), FOUR(x, 20), FOUR(x, 24));
}
