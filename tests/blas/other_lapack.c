/* A LAPACK for --lapack, which calls the BLAS by name as the reference does. */
#include <stdio.h>

void sgemm_(char *, char *, int *, int *, int *, float *, float *, int *, float *, int *, float *,
            float *, int *);

void dgetrf_(void) { puts("other dgetrf"); }

void sgetrf_(int *m, int *n, float *a, int *lda, int *pivots, int *info)
{
    float one = 1;
    int order = 1;
    sgemm_("N", "N", &order, &order, &order, &one, a, lda, a, lda, &one, a + 1, lda);
    puts("other sgetrf");
    *info = 0;
}
