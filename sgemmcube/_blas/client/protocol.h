/* What the client and the server say to each other. protocol.py is the server's half.
 *
 * The client sends one request as one packet, and waits for one byte of reply. The matrices lie
 * in a memory file that cannot shrink. Its descriptor goes with the first request that uses it.
 */
#pragma once

#include <limits.h>
#include <stdint.h>

#define SOCKET_VARIABLE "SGEMMCUBE_BLAS_SOCKET"
#define LAPACK_VARIABLE "SGEMMCUBE_BLAS_LAPACK"

enum event {
    COMPUTE = 'C',   /* the server is to overwrite C with the routine's result */
    INVALID = 'I',   /* a call with an invalid argument goes to the program's own BLAS */
    BYPASSED = 'B',  /* a LAPACK routine made no level-3 call, though its matrix was large enough */
    UNBLOCKED = 'U', /* it made none, and the reference LAPACK need make none at that size */
};

enum reply { DONE = 'D', STOP = 'S' };

/* The letters of the Fortran interface. A flag that the routine lacks is 0. */
struct flags {
    char layout; /* 'C' for column-major, or 'R' for row-major */
    char trans_a, trans_b, side, uplo, diag;
};

struct scalar {
    float real, imag;
};

/* A matrix in the shared memory: untransposed, in the call's layout, and without padding. */
struct placement {
    uint64_t offset, rows, columns;
};

struct site {
    uint64_t line;    /* in the Python file `path`; or 0, where `path` is a binary */
    uint64_t address; /* of the calling instruction, as that binary numbers them */
    char entry[64];   /* the outermost routine of the BLAS or LAPACK on the stack, if any */
    char path[PATH_MAX]; /* the packet ends where this text does */
};

struct request {
    char event;
    char routine[9]; /* such as "sgemm" */
    struct flags flags;
    struct scalar alpha, beta;
    struct placement matrices[3]; /* A, B and C; the B of trmm and trsm travels as C */
    struct site site;
};
