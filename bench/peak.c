/* Independent multiply-adds and nothing else: the most that one core can do.
 * Compiled against an instruction set's header from the kernel. */

enum { CHAINS = 12 };

/* Runs `rounds` rounds and returns the flops done. `x` keeps the compiler from knowing the data. */
double run_multiply_adds(long rounds, float *x) {
    vfloat sums[CHAINS], factor = splat(x[0]);
    for (int chain = 0; chain < CHAINS; chain++) sums[chain] = splat(x[0] + chain);
    for (long round = 0; round < rounds; round++)
        for (int chain = 0; chain < CHAINS; chain++)
            sums[chain] = multiply_add(sums[chain], factor, factor);
    for (int chain = 0; chain < CHAINS; chain++) x[0] += sums[chain][0];
    return 2.0 * LANES * CHAINS * rounds;
}
