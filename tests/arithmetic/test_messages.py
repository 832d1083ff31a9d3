import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import sgemmcube
from sgemmcube import RangeError, RangeWarning, hgemm, methods
from sgemmcube._arithmetic import Message, collected_range_warnings

gemm = partial(sgemmcube.gemm, range_policy="check")


def message_of(multiply, *operands):
    with pytest.raises(RangeError) as raised:
        multiply(*operands)
    return Message.of(raised.value)


def test_an_error_carries_its_finding_and_its_fix():
    message = message_of(gemm, [[32784]], [[1]])
    assert message.finding == "a[0, 0] = 32784.0 overflows the low word at scale_exponent=12"
    assert message.startswith(f'{message.finding}; pass range_policy="rescale"')
    assert "at --scale-exponent 12; pass --range-policy rescale" in message.with_flags()


def test_context_keeps_the_fix_apart():
    message = message_of(partial(methods.complex_product, method=gemm), [[1e6j]], [[1]])
    assert message.finding.startswith("in a.imag @ b.imag, a[0, 0]")
    assert "rescale" not in message.finding
    assert "--range-policy rescale" in message.with_flags()


def test_two_findings_share_one_warning():
    with pytest.warns(RangeWarning) as caught:
        hgemm([[300.0], [1e-7]], [[300.0]])
    message = Message.of(caught[0].message)
    assert message.finding.endswith("; also, the result overflows FP16")
    assert message.endswith(
        'pass range_policy="rescale", and pass dtype=numpy.float32, '
        'or pass range_policy="ignore" for the published bits'
    )


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_an_error_travels_whole(duplicate):
    message = message_of(gemm, [[32784]], [[1]])
    received = Message.of(duplicate(RangeError(message)))
    assert (received, received.with_flags()) == (message, message.with_flags())


def test_plain_text_is_left_as_it_is():
    text = "range_policy=x.npy; pass it on"
    assert Message.of(ValueError(text)).with_flags() == Message.of(text).finding == text


def test_range_warnings_are_collected_in_the_collecting_thread_alone():
    def multiply_here_and_in_another_thread():
        gemm([[1e-12]], [[1.0]])
        with ThreadPoolExecutor() as pool:
            pool.submit(lambda: gemm([[1e-12]], [[1.0]])).result()

    with pytest.warns(RangeWarning) as issued, collected_range_warnings() as collected:
        multiply_here_and_in_another_thread()
    assert [str(warning.message) for warning in issued] == collected
    assert len(collected) == 1
    assert issued[0].filename == __file__
