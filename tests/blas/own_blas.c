/* The BLAS and LAPACK of the test programs. They compute nothing, and say when they are reached. */
#include <stdio.h>

void sgemm_(char *trans_a, char *trans_b, int *m, int *n, int *k, float *alpha, float *a, int *lda,
            float *b, int *ldb, float *beta, float *c, int *ldc, size_t length_a, size_t length_b)
{
    printf("own sgemm %c%c %d %d %d %g %d %d %g %d %zu %zu\n", *trans_a, *trans_b, *m, *n, *k,
           *alpha, *lda, *ldb, *beta, *ldc, length_a, length_b);
}

void sgemv_(void) { puts("own sgemv"); }
void dgetrf_(void) { puts("own dgetrf"); }

void sgetrf_(int *m, int *n, float *a, int *lda, int *pivots, int *info)
{
    puts("own sgetrf");
    *info = *n; /* the last pivot is zero */
}

void sgetrs_(char *trans, int *n, int *nrhs, float *a, int *lda, int *pivots, float *b, int *ldb,
             int *info)
{
    *info = 0;
}

void sgeqrf_(int *m, int *n, float *a, int *lda, float *tau, float *work, int *lwork, int *info)
{
    *info = *lda < *m ? -4 : 0;
}
