# Build a manylinux wheel into dist/, by way of the sdist. auditwheel copies the OpenMP runtime into
# it, and tags it with the oldest glibc that it can run on.
source scripts/common.sh
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$PYTHON" -m build --outdir "$scratch" >"$scratch/log" 2>&1 || { cat "$scratch/log"; exit 1; }
# auditwheel looks for patchelf on PATH.
PATH=$(dirname "$PYTHON"):$PATH auditwheel repair --strip --wheel-dir dist "$scratch"/*.whl
