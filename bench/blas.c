/* For each line on stdin, make some calls of one routine, and answer with a line.
 * Usage: blas sgemm|dgemm|sgetrf ORDER CALLS FILE, where FILE holds A and then B. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void sgemm_(const char *, const char *, const int *, const int *, const int *, const float *,
            const float *, const int *, const float *, const int *, const float *, float *,
            const int *);
void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *);
void sgetrf_(const int *, const int *, float *, const int *, int *, int *);

int main(int count, char **arguments)
{
    if (count != 5)
        return 2;
    int n = atoi(arguments[2]), calls = atoi(arguments[3]), info = 0;
    size_t size = (size_t)n * n;
    float *a = malloc(3 * size * sizeof *a), *b = a + size, *c = b + size, one = 1, zero = 0;
    int *pivots = malloc(n * sizeof *pivots);
    FILE *operands = fopen(arguments[4], "rb");
    if (!operands || fread(a, sizeof *a, 2 * size, operands) != 2 * size)
        return 2;
    int is_sgemm = !strcmp(arguments[1], "sgemm"), is_dgemm = !strcmp(arguments[1], "dgemm");
    double *x = malloc(3 * size * sizeof *x), *y = x + size, *z = y + size, unit = 1, nought = 0;
    for (size_t i = 0; is_dgemm && i < 2 * size; i++)
        x[i] = a[i];

    while (!info && getchar() != EOF) {
        for (int call = 0; call < calls; call++)
            if (is_sgemm)
                sgemm_("N", "N", &n, &n, &n, &one, a, &n, b, &n, &zero, c, &n);
            else if (is_dgemm)
                dgemm_("N", "N", &n, &n, &n, &unit, x, &n, y, &n, &nought, z, &n);
            else
                sgetrf_(&n, &n, memcpy(c, a, size * sizeof *a), &n, pivots, &info);
        putchar('\n');
        fflush(stdout);
    }
    return info;
}
