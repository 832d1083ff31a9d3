/* What the client and the server say to each other. protocol.py and records.py are the other half.
 *
 * The client sends one request as one packet, and waits for one byte of reply. The matrices lie
 * in a memory file that cannot shrink. Its descriptor goes with the first request that uses it.
 *
 * A call that stays native cannot afford a request. It is counted in a table of records, which all
 * the program's processes map, and which the server reads at the end.
 */
#pragma once

#include <limits.h>
#include <stdint.h>

#define VARIABLE(name) "SGEMMCUBE_BLAS_" name

enum event {
    /* In a request */
    COMPUTE = 'C',   /* the server is to overwrite C with the routine's result */
    NATIVE = 'N',    /* the same in native arithmetic, since the program has no such routine */
    SCALE = 'S',     /* the same, where the routine has no product to make */
    INVALID = 'I',   /* a call with an invalid argument goes to the program's own BLAS */
    BYPASSED = 'B',  /* a LAPACK routine made no level-3 call, though its matrix was large enough */
    UNBLOCKED = 'U', /* it made none, and the reference LAPACK need make none at that size */

    /* In a record */
    FP64 = 'D',        /* calls in double precision, without --fp64 */
    SMALL = 'M',       /* calls with a side under --min-size */
    IMPORTED = 'R',    /* the binary `path` imports `name`, which looks like a level-3 routine */
    FOREIGN = 'F',     /* `name` was called, but belongs to no BLAS */
    USED_LAPACK = 'L', /* the library `path` served for the program's LAPACK */
    NO_LAPACK = 'W',   /* none could, for integers of `name` bits; `path` may say why */
};

enum reply { DONE = 'D', STOP = 'S' };

/* The letters of the Fortran interface. A flag that the routine lacks is 0. */
struct flags {
    char layout;           /* 'C' for column-major, or 'R' for row-major */
    char trans_a, trans_b; /* 'R' conjugates without transposing, as in OpenBLAS */
    char side, uplo, diag;
};

struct scalar {
    double real, imag;
};

/* A matrix in the shared memory: untransposed, in the call's layout, and without padding. */
struct placement {
    uint64_t offset, rows, columns;
};

struct site {
    uint64_t line;       /* in the Python file `path`; or 0, where `path` is a binary */
    uint64_t address;    /* of the calling instruction, as that binary numbers them */
    char entry[64];      /* the outermost routine of the BLAS or LAPACK on the stack, if any */
    char function[256];  /* the one that holds `address`, if the binary exports it */
    char path[PATH_MAX]; /* a packet ends where this text does */
};

struct request {
    char event;
    char routine[9]; /* such as "sgemm" */
    struct flags flags;
    struct scalar alpha, beta;
    struct placement matrices[3]; /* A, B and C; the B of trmm and trsm travels as C */
    uint64_t flops;               /* of a call that the server does not compute */
    struct site site;
};

enum { CACHE_LINE = 64, STRIPES = 16 };

struct record {
    /* A processor adds to its own stripe, so that parallel calls do not contend for one line. */
    struct {
        _Alignas(CACHE_LINE) _Atomic uint64_t calls;
        _Atomic uint64_t flops;
    } stripes[STRIPES];
    _Atomic char event; /* 0 while the record is free, and 1 while it is being filled */
    char name[63];
    struct site site;
};
