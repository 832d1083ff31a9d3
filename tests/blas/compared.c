/* A program for --compare. It multiplies, and each argument names one thing that it then does. */

#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { N = 48 };

void sgemm_(const char *, const char *, const int *, const int *, const int *, const float *,
            const float *, const int *, const float *, const int *, const float *, float *,
            const int *);
void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *);
void sgetrf_(const int *, const int *, float *, const int *, int *, int *);

static float a[N * N], c[N * N];
static double wide_a[N * N], wide_c[N * N];
static const int n = N;

static void multiply(void) {
    sgemm_("N", "N", &n, &n, &n, &(float){1}, a, &n, a, &n, &(float){0}, c, &n);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* The relative error of the whole product, which is nothing but rounding. */
static double residual(void) {
    double error = 0, norm = 0;
    for (int i = 0; i < N * N; i++) {
        double exact = 0;
        for (int k = 0; k < N; k++) exact += wide_a[i % N + k * N] * wide_a[k + i / N * N];
        error += (c[i] - exact) * (c[i] - exact);
        norm += exact * exact;
    }
    return sqrt(error / norm);
}

int main(int count, char **arguments) {
    for (int i = 0; i < N * N; i++) wide_a[i] = a[i] = 2 * drand48() - 1;
    double start = now();
    int is_damaged = 0;
    for (int i = 1; i < count; i++) {
#define ON(name) if (!strcmp(arguments[i], name))
        ON("sgemm") multiply(), is_damaged = residual() > 1e-5;
        ON("dgemm") {
            dgemm_("N", "N", &n, &n, &n, &(double){1}, wide_a, &n, wide_a, &n, &(double){0},
                   wide_c, &n);
            for (int j = 0; j < 5; j++) printf("wide %.9f\n", wide_c[j]);
        }
        ON("sgetrf") sgetrf_(&n, &n, c, &n, (int[N]){0}, &(int){0});
        ON("entries") for (int j = 0; j < N * N; j++) printf("c(%d) = %.9g\n", j, c[j]);
        ON("residual") printf("residual %.6e\n", residual());
        ON("times") printf("%f s, %.1f MFLOP/s\n", now() - start, 0.2 / (now() - start));
        ON("noise") {
            char name[] = "scratchXXXXXX";
            close(mkstemp(name));
            unlink(name);
            printf("%d %s %p at %.6f, %s", getpid(), name, (void *)name, now(),
                   ctime(&(time_t){time(NULL)}));
            for (int j = getpid() % 3; j; j--) puts("waiting");
        }
        ON("random") printf("%.6f\n", c[0] + fmod(1e6 * now(), 1000));
        ON("escape") printf("\033[31m[red]%.6f\n", c[0]);
        ON("stdin") {
            long sum = 0;
            for (int byte; (byte = getchar()) != EOF;) sum += byte;
            if (sum != 100000 * 'x') return 4;
        }
        ON("append") {
            FILE *file = fopen("out.txt", "a");
            fprintf(file, "%.6f\n", c[0]);
            fclose(file);
        }
        ON("daemon") if (is_damaged && !fork()) {
            setsid();
            signal(SIGTERM, SIG_IGN);
            pause();
        }
        ON("stop") if (is_damaged) return 0;
        ON("fail") if (is_damaged) return fputs("no convergence\n", stderr), 3;
        ON("crash") if (is_damaged) raise(SIGKILL);
        ON("hang") if (is_damaged) close(creat("hanging", 0600)), pause();
        ON("loop") while (is_damaged) multiply();
    }
    return 0;
}
