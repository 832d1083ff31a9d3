# The limits and enumerations that Python, the driver and the kernels share. Python imports them
# from the module that constants.pyx compiles to.

cpdef enum:
    FRACTAL = 16
    FRACTAL_SIZE = 256
    MAX_WORDS = 3
    MAX_TERMS = 9
    MAX_LENGTH = 32  # of an engine's step
    MAX_SLICE_DEPTH = 128  # the most k in one call of the kernel: L0B then fits a first-level cache
    MAX_BLOCK_SIDE = 512  # a mask with a bit for each fractal along a side then fits 32 bits
    MAX_PANEL = 48  # the widest micro-tile of any instruction set, and a multiple of the others
    MAX_TILE_ROWS = 8  # of any instruction set
    DOUBLES_SIZE = 2 * MAX_TILE_ROWS * MAX_SLICE_DEPTH  # entries; see inner/engines/in_doubles.pxi
    L0B_SIZE = 2 * MAX_SLICE_DEPTH * MAX_PANEL  # entries
    MAX_TINY_SIDE = 16  # the greatest m or n on the route TINY_STACK
    MAX_TINY_ENTRIES = 64  # the greatest m * n there
    MAX_WORDS_OF_ROWS = 4096  # the most entries of A in one slice of the route FEW_ROWS
    MAGNITUDE_WORD_SHIFT = 36  # see inner/words/effective_magnitude.pxi
    MUCH_SMALLER = 4  # the ratio of sizes from which the range check scans one operand alone
    CACHE_LINE = 64
    SEGMENT_BYTES = 4 * CACHE_LINE  # prefetched at a time


cpdef enum Mode:  # the order of the sums
    TERMWISE
    ELEMENTWISE
    REORDERED


cpdef enum Route:  # how a product is computed; _core/scheduling/routes.py chooses
    PACKED  # the paper's Algorithm 1. The other routes serve only the default scheme and engine
    FEW_ROWS  # A has at most 16 rows, and multiplies B as B is read
    ONE_STEP  # k is at most 16, so C is written at once
    TINY_STACK  # each lane of a vector takes one product of a stack
    DOTS  # m = n = 1, and each lane takes one block of a dot product


cpdef enum Start:  # what becomes of the entries that C holds before a product
    FROM_ZERO  # they are overwritten
    ACCUMULATOR_FROM_C  # they start the engine's accumulators, in a product of one block
    SUM_FROM_C  # the block products are added to them, elementwise


cpdef enum Direction:  # of a rounding
    TO_NEAREST
    TOWARD_ZERO
    TIES_AWAY


cpdef enum Storage:  # of a word in L1
    AS_FP16
    AS_UPPER_HALF  # of its FP32 bits
    AS_TWO_HALVES


cpdef enum Summation:  # of the products in an engine's step
    CHAIN
    TREE
    FUSED
    REVERSED
    FUSED_AS_MI300X


cpdef enum Path:  # the quickest way to an engine's bits; see inner/engines/paths.pxi
    CUBE
    SEQUENTIAL
    IN_FLOATS
    IN_INTEGERS
    IN_DOUBLES
    GENERAL


cpdef enum Verdict:  # of a search for accuracy loss; see passes/underflow.pyx
    NO_UNDERFLOW  # no entry of an operand lies below the window
    CLEARED_BY_BOUND  # no loss, by a margin that also rules out a wholly underflowing row or column
    CLEARED  # no loss
    GAVE_UP
    LOSS_FOUND
