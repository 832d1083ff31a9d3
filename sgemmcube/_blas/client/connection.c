/* Each thread's own socket and shared memory. */
#include "client.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "../../_kernels/support/polling.h"

enum {
    LEAST_MEMORY = 1 << 20,
    LEAST_DESCRIPTOR = 100, /* above the numbers that a program expects to be free */
};

static _Thread_local struct connection own;
static pthread_key_t closes_at_thread_exit;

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

static void create_key(void)
{
    pthread_key_create(&closes_at_thread_exit, close_connection);
}

static int moved_up(int descriptor)
{
    int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, LEAST_DESCRIPTOR);
    if (moved < 0)
        return descriptor;
    close(descriptor);
    return moved;
}

static bool connect_to_server(int descriptor)
{
    struct sockaddr_un server = {.sun_family = AF_UNIX};
    copy_text(server.sun_path, sizeof server.sun_path, settings()->socket);
    /* Once the server has ended, its address may come to be another user's. Under fakeroot, only
     * the kernel tells the truth about ours. */
    struct ucred peer;
    return server.sun_path[0] && is_server_here()
           && !TEMP_FAILURE_RETRY(connect(descriptor, (struct sockaddr *)&server, sizeof server))
           && !getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer})
           && peer.uid == syscall(SYS_geteuid);
}

static bool open_connection(struct connection *connection)
{
    int descriptor = moved_up(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status))
        fail("it cannot open a socket to sgemmcube blas: it may have too many open files");
    if (!connect_to_server(descriptor)) {
        close(descriptor);
        return false;
    }
    *connection = (struct connection){descriptor, status.st_dev, status.st_ino, getpid(),
                                      .unsent_memory = -1};
    if (connection == &own) {
        static pthread_once_t once = PTHREAD_ONCE_INIT;
        pthread_once(&once, create_key);
        pthread_setspecific(closes_at_thread_exit, connection);
    }
    return true;
}

/* The answer holds for good, so that no process changes its arithmetic halfway. */
bool is_served(void)
{
    enum { UNKNOWN, SERVED, ALONE };
    static atomic_int state;
    if (settings()->is_exempt)
        return false;
    if (state == UNKNOWN) {
        int programs_errno = errno, unknown = UNKNOWN;
        struct connection trial = {0};
        int found = open_connection(&trial) ? SERVED : ALONE;
        close_connection(&trial);
        if (atomic_compare_exchange_strong(&state, &unknown, found) && found == ALONE)
            warn_that("runs natively, and is not in the report, because it cannot reach sgemmcube "
                      "blas, which serves only its own user on its own machine, until it ends");
        errno = programs_errno;
    }
    return state == SERVED;
}

/* The size doubles, which costs nothing: pages that are never touched take no memory. */
static size_t size_for(size_t needed)
{
    size_t size = LEAST_MEMORY;
    while (size < needed)
        size *= 2;
    /* Past this limit, the kernel would kill the program with SIGXFSZ. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) || size <= limit.rlim_cur)
        return size;
    if (needed > limit.rlim_cur)
        fail("it must share %zu bytes with sgemmcube blas, in memory that counts as a file, and "
             "ulimit -f allows only %zu; raise that limit", needed, (size_t)limit.rlim_cur);
    return limit.rlim_cur;
}

static void grow_memory(struct connection *connection, size_t needed)
{
    size_t size = size_for(needed);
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
        if (!open_connection(connection))
            fail("it can no longer reach sgemmcube blas, which may have ended before it");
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

void exchange(struct connection *connection, const struct request *request, bool is_quick)
{
    calls_seen++;
    bool is_sent = send_request(connection, request);
    if (is_sent && is_quick && settings()->may_poll)
        poll_briefly(connection->socket, &connection->paused_until);
    char reply;
    if (!is_sent || TEMP_FAILURE_RETRY(recv(connection->socket, &reply, 1, 0)) != 1)
        fail("sgemmcube blas has ended, and cannot compute its %s", request->routine);
    if (reply != DONE)
        stop(); /* the server prints why */
}

void notify(enum event event, const char *routine, void *caller, uint64_t flops)
{
    if (!is_served())
        return;
    int programs_errno = errno;
    struct request request;
    begin_request(&request, event, routine, caller);
    request.flops = flops;
    struct connection spare, *connection = acquire(&spare, 0);
    exchange(connection, &request, true);
    release(connection);
    errno = programs_errno;
}
