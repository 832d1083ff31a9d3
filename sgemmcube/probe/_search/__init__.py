"""The search for a computation that gives a measured result, which `identify` and `explain` share.

Terms:

- A **step** adds a few products of words to an FP32 accumulator. An `Engine` describes one.
- An **order** says which part of k each accumulator takes, and how the accumulators are added.
- A **candidate** is a step, or a whole method such as `gemm`, together with an order.
- A candidate **matches**, or is **exact**, if it gives every entry of d, but for signs of zeros.
- An entry's **depth** is how far along k its non-zero terms reach. A shallow entry depends on the
  step alone, and a deep one on the order too.

One call of `search_engines`, for a device that runs an A100's step with split-K:

1. `Measurement` holds a, b and d, draws a sample of d's entries, and notes the depth of each.
2. `find_named_engine` tries each named engine in one run over k. None matches. An entry that
   refuted one candidate is tried first on the next, so most of them cost one tiny product.
3. `eliminate` tests every step on the entries of depth 1, the survivors on those of depth 2, and
   so on, adding each drain once the entries are deep enough to show it. The probe's own operands
   nearly always end here. Dense operands have no shallow entries, and skip this stage.
4. `Ranking.find_exact` scores thousands of candidates on 8 x 8 entries, the likeliest first. The
   A100's step with the right split gives all 64, so it is checked on the whole of d, and returned.
5. Otherwise `Ranking.local_search` would change the nearest candidates one field at a time, and
   `find_uneven_drains` would try to place each drain. If those fail, the nearest one is returned.
6. The caller asks `alternatives` which other candidates match as well, and whether so few entries
   could have matched by chance.

`search_methods` runs stages 4 and 5 on the options of `gemm` and on the published methods. `sgemm`
tries chains of fused multiply-adds in the orders of known libraries, and stage 4 on FP32 words.
"""
