/* How the program is warned, or stopped. The BLAS has no way to return an error. */
#include "client.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { EXIT_STATUS = 2 };

void stop(void)
{
    /* One thread runs the exit handlers, which flush the program's files. They may wait for other
     * threads, or call the BLAS again, so any later arrival gives them only a moment. */
    static atomic_flag exiting = ATOMIC_FLAG_INIT;
    if (atomic_flag_test_and_set(&exiting)) {
        sleep(1);
        _exit(EXIT_STATUS);
    }
    flush_python_streams();
    exit(EXIT_STATUS);
}

void fail(const char *reason, ...)
{
    char message[PATH_MAX];
    va_list arguments;
    va_start(arguments, reason);
    vsnprintf(message, sizeof message, reason, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, "sgemmcube: error: process %d stops, because %s\n", getpid(), message);
    stop();
}

void warn_that(const char *news, ...)
{
    char message[PATH_MAX], host[HOST_NAME_MAX + 1] = "";
    va_list arguments;
    va_start(arguments, news);
    vsnprintf(message, sizeof message, news, arguments);
    va_end(arguments);
    gethostname(host, sizeof host - 1);
    dprintf(STDERR_FILENO, "sgemmcube: warning: process %d on %s %s\n", getpid(), host, message);
}

void *allocated(void *memory)
{
    if (!memory)
        fail("it is out of memory");
    return memory;
}
