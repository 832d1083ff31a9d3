"""The paper's main figure: error against the length of the sums. It writes error-k.png."""

import matplotlib.pyplot as plt
import numpy as np

from sgemmcube import analysis, gemm

rng, depths = np.random.default_rng(0), [2**n for n in range(6, 15)]
errors = {"SGEMM": [], "elementwise": [], "termwise": []}
for k in depths:
    a, b = (rng.uniform(-1, 1, shape).astype(np.float32) for shape in [(128, k), (k, 128)])
    exact = analysis.exact_product(a, b)
    for name, curve in errors.items():
        c = a @ b if name == "SGEMM" else gemm(a, b, name, range_policy="check")
        curve.append(analysis.relative_error(c, exact))

for name, curve in errors.items():
    plt.loglog(depths, curve, marker="o", label=name)
    print(f"{name:12} {curve[-1]:.1e} at k = {depths[-1]}")
plt.legend().axes.set(xlabel="k", ylabel="relative error")
plt.savefig("error-k.png", bbox_inches="tight")
