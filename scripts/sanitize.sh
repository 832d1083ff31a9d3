# Run the kernel tests under AddressSanitizer and UBSan. Needs GCC on Linux.
source scripts/common.sh
require gcc gcc
enter_copy build/sanitize

flags="-fsanitize=address,undefined -fno-sanitize-recover=all"
# Python's own flags include -fwrapv, which would hide signed overflow.
CC=gcc CFLAGS="$flags -fno-wrapv -g1" LDFLAGS="$flags" "$PYTHON" setup.py --quiet build_ext --inplace

# The interpreter is not instrumented: it needs the runtimes preloaded, and it leaks at exit.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
    "$PYTHON" -m pytest -q --capture=sys tests/kernels \
    tests/core/test_{gemm,range,rescale,accuracy_loss,mma,shortcut,conversions}.py \
    tests/tally/test_magnitudes.py "$@"
