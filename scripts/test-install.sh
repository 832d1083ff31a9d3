# Install the last commit as users do, in two fresh environments: as a wheel, with no compiler on
# PATH; and from a git URL. The second build has a compiler that lacks OpenMP, as Apple's does, and
# asks for fast math, which must change nothing.
source scripts/common.sh
project=$PWD
check=$project/scripts/check_install.py
torch=$("$PYTHON" scripts/requirements.py peers | grep '^torch')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$project" source
(cd source && bash scripts/wheel.sh)
"$PYTHON" -m venv from-wheel
(
    PATH=$scratch/from-wheel/bin
    pip install --quiet --only-binary :all: source/dist/*manylinux*.whl
    sgemmcube info
    python "$check"
    pip install --quiet --only-binary :all: "$torch"
    python "$check" --torch before
    python "$check" --torch after
)

cat >cc-without-openmp <<'SHELL'
#!/bin/sh
case " $* " in *" -fopenmp "*) echo "unsupported option '-fopenmp'" >&2; exit 1 ;; esac
exec cc "$@"
SHELL
chmod +x cc-without-openmp
"$PYTHON" -m venv from-git
CC=$scratch/cc-without-openmp CFLAGS="-Ofast -ffast-math" LDFLAGS=-ffast-math \
    from-git/bin/pip install --quiet "git+file://$project"
from-git/bin/sgemmcube info
from-git/bin/python "$check" --without-openmp
