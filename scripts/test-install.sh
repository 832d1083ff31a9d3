# Install the last commit as users do, and multiply outside the checkout: from a wheel built from
# the sdist, and from a git URL. The second build has a compiler that lacks OpenMP, as Apple's does,
# and asks for fast math, which must change nothing.
source scripts/common.sh
project=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# check NAME REQUIREMENT OPENMP
check() {
    "$PYTHON" -m venv "$1"
    "$1/bin/pip" install --quiet "$2"
    "$1/bin/python" - "$3" <<'PYTHON'
import sys
from pathlib import Path

import numpy as np
import sgemmcube

folder = Path(sgemmcube.__file__).parent
assert folder.is_relative_to(Path(sys.prefix).resolve()), folder
assert (folder / "py.typed").exists() and (folder / "_kernels/driver.pyi").exists()
assert (np.float32(1e-38) / 16).tobytes() != bytes(4), "the import flushes subnormals"
a = np.random.default_rng(0).uniform(-1, 1, (200, 200))
assert np.array_equal(sgemmcube.gemm(a, a, threads=2), sgemmcube.reference.gemm(a, a))
info = sgemmcube.info()
if sys.argv[1] == "without-openmp":
    assert (info["openmp"], info["threads"]) == (False, 1), info
PYTHON
    "$1/bin/sgemmcube" info
    if [[ $(uname) == Linux ]]; then
        "$1/bin/sgemmcube" blas --report blas.json "$1/bin/python" -c \
            'import numpy as np; np.ones((2, 2), "f") @ np.ones((2, 2), "f")'
        grep -q '"routine": "sgemm"' blas.json
    fi
}

git clone --quiet "$project" source
"$PYTHON" -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
check from-wheel dist/*.whl as-found

cat >cc-without-openmp <<'SHELL'
#!/bin/sh
case " $* " in *" -fopenmp "*) echo "unsupported option '-fopenmp'" >&2; exit 1 ;; esac
exec cc "$@"
SHELL
chmod +x cc-without-openmp
CC=$scratch/cc-without-openmp CFLAGS="-Ofast -ffast-math" LDFLAGS=-ffast-math \
    check from-git "git+file://$project" without-openmp
