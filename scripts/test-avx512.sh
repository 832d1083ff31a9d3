# Test the AVX-512 kernel on a CPU that has only AVX2, by emulating its intrinsics. Needs GCC.
source scripts/common.sh
require gcc gcc

root=$PWD kernels=sgemmcube/_kernels
enter_copy build/avx512
# Only three modules differ from those of the usual build.
(cd "$root" && find sgemmcube -name '*.so' -exec cp --parents --target-directory="$OLDPWD" {} +)

# No register holds an emulated vector.
sed -i -e 's/_mm512_/emulated_/g' -e '/define VECTOR_REGISTER/d' \
    $kernels/vector/{avx512,doubles}.h $kernels/int8/dot_product.h
sed -i 's/define RUNS_AVX512 (.*/define RUNS_AVX512 RUNS_AVX2/' $kernels/host.pyx

include=$("$PYTHON" -c 'import sysconfig; print(sysconfig.get_path("include"))')
suffix=$("$PYTHON" -c 'import sysconfig; print(sysconfig.get_config_var("EXT_SUFFIX"))')
for module in $kernels/{host,avx512,int8/avx512}; do
    "$PYTHON" -m cython -3 -X boundscheck=False,wraparound=False,cdivision=True,auto_pickle=False \
        -I. $module.pyx
    gcc -shared -fPIC -O1 -fwrapv -ffp-contract=off -mavx2 -mfma -mf16c -Wno-psabi \
        -Werror=implicit-function-declaration -D_GNU_SOURCE -I$kernels -I"$include" \
        -include "$root/scripts/avx512_on_avx2.h" $module.c -lm -o "$module$suffix"
done

# Emulated vectors lie on the stack, which the real kernel needs less of.
SGEMMCUBE_ISA=avx512 "$PYTHON" -m pytest -q tests/{kernels,core,tally} \
    -k "avx512 and not fits_the_least_stacks" "$@"
