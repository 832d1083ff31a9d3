/* What the command line chose. environment.py puts it in the program's environment. */
#include "client.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct settings chosen;
static atomic_bool is_read;

static const char *text(const char *variable)
{
    const char *value = getenv(variable);
    return value ? allocated(strdup(value)) : "";
}

static void read_environment(void)
{
    chosen = (struct settings){
        .socket = text(VARIABLE("SOCKET")),
        .records = text(VARIABLE("RECORDS")),
        .token = text(VARIABLE("TOKEN")),
        .lapack = text(VARIABLE("LAPACK")),
        .lapack_32 = text(VARIABLE("LAPACK_32")),
        .lapack_64 = text(VARIABLE("LAPACK_64")),
        .min_size = atoll(getenv(VARIABLE("MIN_SIZE")) ?: "0"),
        .fp64 = getenv(VARIABLE("FP64")),
        .may_poll = getenv(VARIABLE("MAY_POLL")),
    };
    is_read = true;
}

/* This runs before main, which may clear the environment, or earlier for another constructor. */
__attribute__((constructor)) static void initialise(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_environment);
}

const struct settings *settings(void)
{
    if (!is_read)
        initialise();
    return &chosen;
}

/* The server has put the token in the name of its memory file of records. */
bool is_server_here(void)
{
    char name[PATH_MAX] = "";
    return settings()->token[0] && readlink(chosen.records, name, sizeof name - 1) > 0
           && strstr(name, chosen.token);
}

/* For a `sgemmcube blas` that runs under another: its own products must not be emulated. */
EXPORT void sgemmcube_exempt_process(void)
{
    initialise();
    chosen.is_exempt = true;
}
