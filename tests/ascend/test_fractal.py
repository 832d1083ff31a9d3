import numpy as np
import pytest

from sgemmcube.ascend import from_fractal, to_fractal

LAYOUTS = ["zZ", "nZ", "zN"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_element_stands_where_the_layouts_letters_say(layout):
    x = np.arange(1, 1 + 20 * 35).reshape(20, 35)
    expected = np.zeros(32 * 48, x.dtype)
    for (i, j), value in np.ndenumerate(x):
        (row, r), (column, c) = divmod(i, 16), divmod(j, 16)
        inside = {"z": 16 * r + c, "n": 16 * c + r}[layout[0]]
        fractal = {"Z": 3 * row + column, "N": 2 * column + row}[layout[1]]
        expected[256 * fractal + inside] = value
    assert to_fractal(x, layout).data.tobytes("A") == expected.tobytes()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (15, 33), (48, 17), (0, 5), (2, 3, 17, 40)])
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_round_trip_keeps_every_bit_in_new_arrays(rng, layout, shape, dtype):
    size = np.prod(shape) * np.dtype(dtype).itemsize
    x = np.frombuffer(rng.bytes(size), dtype).reshape(shape)
    stored = to_fractal(np.asfortranarray(x), layout)
    assert stored.dtype == dtype
    assert stored.shape[-2:] == (16, 16)
    for form in (stored, stored.ravel()):
        back = from_fractal(form, layout, shape)
        assert (back.shape, back.dtype, back.tobytes()) == (shape, dtype, x.tobytes())
        assert not np.shares_memory(back, stored)


def test_the_cube_multiplies_fractals_from_l0a_and_l0b_into_l0c(rng):
    a, b = rng.integers(-9, 9, (20, 50)), rng.integers(-9, 9, (50, 37))
    l0c = np.einsum("MKmk,KNnk->NMmn", to_fractal(a, "zZ"), to_fractal(b, "nZ"))
    np.testing.assert_array_equal(from_fractal(l0c, "zN", (20, 37)), a @ b)


@pytest.mark.parametrize(
    ("function", "arguments", "error", "message"),
    [
        (to_fractal, (np.eye(2), "NZ"), ValueError, "choose from 'zZ', 'nZ', 'zN'"),
        (to_fractal, (np.ones(16), "zZ"), ValueError, "not the shape of a matrix"),
        (to_fractal, ([["1"]], "zZ"), TypeError, "numbers"),
        (to_fractal, (np.ma.masked_equal([[1]], 1), "zZ"), ValueError, "masked"),
        (from_fractal, (np.ones(256), "zZ", (16, 17)), ValueError, "512 elements"),
        (from_fractal, (np.ones((1, 2, 16, 16)), "zN", (16, 32)), ValueError, r"\(2, 1, 16, 16\)"),
        (from_fractal, (np.ones(0), "zZ", (-1, 16)), ValueError, "not the shape of a matrix"),
        (from_fractal, (np.ones(256), "zZ", 16), TypeError, "sequence"),
        (from_fractal, (np.ones(256), "zZ", (16, 16.0)), TypeError, "integer"),
    ],
)
def test_bad_input_is_refused(function, arguments, error, message):
    with pytest.raises(error, match=message):
        function(*arguments)
