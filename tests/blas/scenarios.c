/* A program that does to its process what programs do. Its first argument names the scenario. */
#define _GNU_SOURCE
#include <assert.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

void sgemm_(char *, char *, int *, int *, int *, float *, float *, int *, float *, int *, float *,
            float *, int *);
void sgetrf_(int *, int *, float *, int *, int *, int *);
void sgetrs_(char *, int *, int *, float *, int *, int *, float *, int *, int *);
void sgeqrf_(int *, int *, float *, int *, float *, float *, int *, int *);
void dgetrf_(int *, int *, double *, int *, int *, int *), sgemv_(void);

static float one = 1, zero = 0;

/* Multiply a column of m entries, all x, by 2, and check the result. */
static void multiply_column(int m, float x, float *a, float *c)
{
    int n = 1;
    float two = 2;
    for (int i = 0; i < m; i++)
        a[i] = x;
    errno = EDOM;
    sgemm_("n", "n", &m, &n, &n, &one, a, &m, &two, &n, &zero, c, &m); /* the site */
    assert(errno == EDOM);
    for (int i = 0; i < m; i++)
        assert(c[i] == 2 * x);
}

static void multiply(float x)
{
    float a[3], c[3];
    multiply_column(3, x, a, c);
}

static void *multiply_often(void *value)
{
    for (int i = 0; i < 20; i++)
        multiply((long)value + i);
    return NULL;
}

static void wait_for_success(void)
{
    int status;
    assert(wait(&status) > 0 && status == 0);
}

static void say(const char *text)
{
    puts(text);
    fflush(stdout);
}

static int count_descriptors(void)
{
    DIR *folder = opendir("/proc/self/fd");
    int count = 0;
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

static void once(void) { multiply(1); }

/* 1 + 4 x 20 + 2 x 20 + 1 calls, at the same time. */
static void family(void)
{
    multiply(1);
    int descriptors = count_descriptors();
    pthread_t threads[4];
    for (long i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, multiply_often, (void *)(100 * i));
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    assert(count_descriptors() == descriptors);

    if (!fork()) {
        multiply_often((void *)1000);
        execl("/proc/self/exe", "scenarios", "once", NULL);
        abort();
    }
    multiply_often((void *)2000);
    wait_for_success();
}

static void growing(void)
{
    for (int m = 1; m < 1 << 20; m *= 9) {
        float *a = malloc(m * sizeof *a), *c = malloc(m * sizeof *c);
        multiply_column(m, m % 1000, a, c);
        free(a);
        free(c);
    }
}

/* Close all descriptors, put a file in their places, and clear the environment. */
static void tidy(void)
{
    multiply(1);
    assert(dup(0) < 100); /* the low numbers are the program's */
    FILE *file = tmpfile();
    for (int i = 3; i < 200; i++)
        if (i != fileno(file))
            dup2(fileno(file), i);
    clearenv();
    multiply(2);
    assert(lseek(fileno(file), 0, SEEK_END) == 0);
    for (int i = 3; i < 200; i++)
        assert(fcntl(i, F_GETFD) >= 0);
    for (int i = 0; i < 300; i++)
        close(i);
    multiply(3);
    assert(open("/dev/null", O_RDONLY) == 0);
}

static volatile sig_atomic_t handled;

static void multiply_in_handler(int number)
{
    int saved = errno;
    multiply(7);
    handled++;
    errno = saved;
}

/* Signals interrupt the wait for the server, and their handler multiplies too. */
static void interrupted(void)
{
    multiply(1);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = multiply_in_handler}, NULL);
    for (int i = 0; i < 10; i++) {
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200}, NULL);
        while (handled == i)
            multiply(2);
    }
}

static void no_product(void)
{
    int n = 2, none = 0, negative = -1, short_stride = 1;
    float c[4];
    sgemm_("N", "T", &n, &n, &n, &zero, NULL, &n, NULL, &n, &one, c, &n);
    sgemm_("N", "N", &n, &n, &none, &one, NULL, &n, NULL, &n, &zero, c, &n);
    sgemm_("N", "N", &none, &n, &n, &one, NULL, &n, NULL, &n, &zero, NULL, &n);
    sgemm_("/", "N", &n, &n, &n, &one, NULL, &n, NULL, &n, &zero, NULL, &n);
    sgemm_("N", "N", &n, &negative, &n, &one, NULL, &n, NULL, &n, &zero, NULL, &n);
    sgemm_("N", "N", &n, &n, &n, &one, NULL, &n, NULL, &short_stride, &zero, NULL, &n);
}

static void other_routines(void)
{
    sgemv_();
}

static void factorise(void)
{
    int n = 2, large = 200, query = -1, none = 0, pivots[2], info;
    float a[4] = {3, 0, 0, 3};
    sgetrf_(&n, &n, a, &n, pivots, &info);
    sgetrs_("N", &n, &none, a, &n, pivots, NULL, &n, &info);
    dgetrf_(&none, &none, NULL, &n, pivots, &info);
    sgeqrf_(&n, &n, a, &n, NULL, NULL, &n, &info);
    sgeqrf_(&large, &large, NULL, &large, NULL, NULL, &query, &info);
    sgeqrf_(&large, &large, NULL, &n, NULL, NULL, &large, &info);
}

static void overflow(void)
{
    multiply(1);
    puts("before");
    multiply(70000);
    puts("after");
}

static void *overflow_in_thread(void *unused)
{
    multiply(70000);
    return NULL;
}

static void overflow_twice(void)
{
    atexit(once);
    pthread_t thread;
    pthread_create(&thread, NULL, overflow_in_thread, NULL);
    overflow_in_thread(NULL);
}

static void overflow_in_child(void)
{
    signal(SIGTERM, SIG_IGN);
    if (!fork())
        multiply(70000);
    pause();
}

static void print_signal(int number)
{
    dprintf(STDOUT_FILENO, "signal %d\n", number);
}

/* Print the signals that come, and multiply for each line of input. */
static void listen(void)
{
    signal(SIGINT, print_signal);
    signal(SIGUSR1, print_signal);
    signal(SIGHUP, print_signal);
    printf("%d %s\n", getpid(), isatty(0) && tcgetpgrp(0) == getpgrp() ? "terminal" : "pipe");
    say("ready");
    while (getchar() != EOF) {
        multiply(1);
        say("multiplied");
    }
}

static void outlive(void)
{
    if (fork())
        return;
    multiply(1);
    getchar();
    multiply(1);
    say("multiplied");
}

#define SCENARIO(name) {#name, name}

int main(int count, char **arguments)
{
    struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {
        SCENARIO(once),           SCENARIO(family),      SCENARIO(growing),
        SCENARIO(tidy),           SCENARIO(interrupted), SCENARIO(no_product),
        SCENARIO(other_routines), SCENARIO(factorise),   SCENARIO(overflow),
        SCENARIO(overflow_twice), SCENARIO(listen),      SCENARIO(overflow_in_child),
        SCENARIO(outlive),
    };
    for (size_t i = 0; i < sizeof scenarios / sizeof *scenarios; i++)
        if (!strcmp(arguments[1], scenarios[i].name)) {
            scenarios[i].run();
            return count > 2 ? atoi(arguments[2]) : 0;
        }
    abort();
}
