/* Each thread's own socket and shared memory, and how the program is stopped. */
#include "client.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    EXIT_STATUS = 2,
    LEAST_MEMORY = 1 << 20,
    LEAST_DESCRIPTOR = 100, /* above the numbers that a program expects to be free */
};

_Thread_local unsigned long request_count;
static _Thread_local struct connection own;

static struct sockaddr_un server = {.sun_family = AF_UNIX};
static const char *lapack;
static pthread_key_t closes_at_thread_exit;

/* Stopping */

static _Noreturn void stop(void)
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

void fail(const char *format, ...)
{
    char message[PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, "sgemmcube: error: process %d stops, because %s\n", getpid(), message);
    stop();
}

/* Opening and closing */

static bool holds_socket(const struct connection *connection)
{
    struct stat status;
    return !fstat(connection->socket, &status) && status.st_dev == connection->device
           && status.st_ino == connection->inode;
}

static void close_connection(void *any)
{
    struct connection *connection = any;
    if (connection->process && holds_socket(connection))
        close(connection->socket);
    if (connection->process == getpid() && connection->memory) /* a fork has not inherited it */
        munmap(connection->memory, connection->size);
    *connection = (struct connection){0};
}

static void read_environment(void)
{
    const char *socket = getenv(SOCKET_VARIABLE), *library = getenv(LAPACK_VARIABLE);
    copy_text(server.sun_path, sizeof server.sun_path, socket ? socket : "");
    lapack = library ? strdup(library) : NULL;
    pthread_key_create(&closes_at_thread_exit, close_connection);
}

/* This runs before main, which may clear the environment, or earlier for another constructor. */
__attribute__((constructor)) static void initialise(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_environment);
}

const char *lapack_path(void)
{
    initialise();
    return lapack;
}

static int moved_up(int descriptor)
{
    int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, LEAST_DESCRIPTOR);
    if (moved < 0)
        return descriptor;
    close(descriptor);
    return moved;
}

static void open_connection(struct connection *connection)
{
    initialise();
    if (!server.sun_path[0])
        fail("%s is missing from its environment", SOCKET_VARIABLE);
    int descriptor = moved_up(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status))
        fail("it cannot open a socket to sgemmcube blas: it may have too many open files");
    while (connect(descriptor, (struct sockaddr *)&server, sizeof server))
        if (errno != EINTR)
            fail("it cannot reach sgemmcube blas, which %s (%m)",
                 errno == EACCES ? "serves only its own user" : "may have ended before it");

    /* Once the server has ended, its address may come to be another user's. */
    struct ucred peer;
    if (getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer})
        || peer.uid != geteuid())
        fail("sgemmcube blas serves only its own user");

    *connection = (struct connection){descriptor, status.st_dev, status.st_ino, getpid(),
                                      .unsent_memory = -1};
    if (connection == &own)
        pthread_setspecific(closes_at_thread_exit, connection);
}

/* The size doubles, which costs nothing: pages that are never touched take no memory. */
static void grow_memory(struct connection *connection, size_t needed)
{
    size_t size = LEAST_MEMORY;
    while (size < needed)
        size *= 2;
    if (connection->memory)
        munmap(connection->memory, connection->size);

    int file = moved_up(memfd_create("sgemmcube-blas", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    char *memory = MAP_FAILED;
    if (file >= 0 && !ftruncate(file, size) && !fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK))
        memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (memory == MAP_FAILED)
        fail("it cannot share %zu bytes with sgemmcube blas (%m)", size);
    madvise(memory, size, MADV_DONTFORK);
    connection->memory = memory;
    connection->size = size;
    connection->unsent_memory = file;
}

/* Requests */

struct connection *acquire(struct connection *spare, size_t size)
{
    /* A signal handler may call the BLAS while its thread is in the middle of a request. */
    *spare = (struct connection){0};
    struct connection *connection = own.busy ? spare : &own;
    if (connection->process != getpid() || !holds_socket(connection)) {
        close_connection(connection);
        open_connection(connection);
    }
    connection->busy = true;
    if (size > connection->size)
        grow_memory(connection, size);
    return connection;
}

void release(struct connection *connection)
{
    connection->busy = false;
    if (connection != &own)
        close_connection(connection);
}

static bool send_request(struct connection *connection, const struct request *request)
{
    const char *end = strchr(request->site.path, '\0');
    struct iovec packet = {(void *)request, end - (const char *)request};
    struct msghdr message = {.msg_iov = &packet, .msg_iovlen = 1};
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
    if (connection->unsent_memory >= 0) {
        message.msg_control = control;
        message.msg_controllen = sizeof control;
        struct cmsghdr *header = CMSG_FIRSTHDR(&message);
        header->cmsg_len = CMSG_LEN(sizeof(int));
        header->cmsg_level = SOL_SOCKET;
        header->cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(header), &connection->unsent_memory, sizeof(int));
    }
    bool sent = TEMP_FAILURE_RETRY(sendmsg(connection->socket, &message, MSG_NOSIGNAL)) > 0;
    if (connection->unsent_memory >= 0)
        close(connection->unsent_memory);
    connection->unsent_memory = -1;
    return sent;
}

void exchange(struct connection *connection, const struct request *request)
{
    request_count++;
    char reply;
    if (!send_request(connection, request)
        || TEMP_FAILURE_RETRY(recv(connection->socket, &reply, 1, 0)) != 1)
        fail("sgemmcube blas has ended, and cannot compute its %s", request->routine);
    if (reply != DONE)
        stop(); /* the server prints why */
}

void notify(enum event event, const char *routine, void *caller)
{
    struct request request;
    begin_request(&request, event, routine, caller);
    struct connection spare, *connection = acquire(&spare, 0);
    exchange(connection, &request);
    release(connection);
}
