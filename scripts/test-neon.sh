# Cross-compile for AArch64 and run the kernel tests under qemu-user. Needs Debian or a relative.
source scripts/common.sh
require qemu-aarch64 qemu-user
require aarch64-linux-gnu-gcc "gcc-aarch64-linux-gnu libc6-dev-arm64-cross"

root=$PWD/build/arm64
emulate=(qemu-aarch64 -L "$root" "$root/usr/bin/python3")

# Unpack the distribution's arm64 Python into a folder. Nothing is installed on the machine.
if [[ ! -e $root/complete ]]; then
    mkdir -p "$root"/apt/{lists,archives}/partial
    touch "$root/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64
        -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=true
        -o Dir::State="$root/apt" -o Dir::State::status="$root/apt/status"
        -o Dir::Cache="$root/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends \
        python3 libpython3-dev libgomp1 libstdc++6
    for package in "$root"/apt/archives/*.deb; do dpkg --extract "$package" "$root"; done

    version=$("${emulate[@]}" -c 'import sysconfig; print(sysconfig.get_python_version())')
    "$PYTHON" -m pip install --quiet --target "$root/packages" --only-binary :all: \
        --python-version "$version" --platform manylinux_2_28_aarch64 \
        --platform manylinux2014_aarch64 \
        numpy rich threadpoolctl setuptools Cython pytest hypothesis ml_dtypes
    touch "$root/complete"
fi

enter_copy build/neon
export PYTHONPATH=$root/packages
# The emulated interpreter runs setup.py, and starts the native cross-compiler.
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" \
    CFLAGS="-idirafter $root/usr/include" "${emulate[@]}" setup.py --quiet build_ext --inplace
SGEMMCUBE_ISA=neon "${emulate[@]}" -m pytest -q tests/kernels -k neon "$@"
