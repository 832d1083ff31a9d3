import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import sgemmcube
from sgemmcube import RangeError, RangeWarning, gemm, hgemm, methods
from sgemmcube._arithmetic import Message, collected_range_warnings


def message_of(multiply, *operands):
    with pytest.raises(RangeError) as raised:
        multiply(*operands)
    return Message.of(raised.value)


def test_an_error_carries_its_finding_and_its_fix():
    message = message_of(gemm, [[32784]], [[1]])
    assert message.finding == "a[0, 0] = 32784.0 overflows the low word at scale_exponent=12"
    assert message == f'{message.finding}; pass range_policy="rescale"'
    assert message.with_flags().endswith("at --scale-exponent 12; pass --range-policy rescale")


def test_context_keeps_the_fix_apart():
    message = message_of(methods.complex_product, [[1e6j]], [[1]])
    assert message.finding.startswith("in a.imag @ b.imag, a[0, 0]")
    assert "rescale" not in message.finding
    assert message.with_flags().endswith("--range-policy rescale")


def test_two_findings_share_one_warning():
    with pytest.warns(RangeWarning) as caught:
        hgemm([[300.0], [1e-7]], [[300.0]])
    message = Message.of(caught[0].message)
    assert message.finding.endswith("; also, the result overflows FP16")
    assert message.endswith('pass range_policy="rescale", and pass dtype=numpy.float32')


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_an_error_travels_whole(duplicate):
    message = message_of(gemm, [[32784]], [[1]])
    received = Message.of(duplicate(RangeError(message)))
    assert (received, received.with_flags()) == (message, message.with_flags())


def test_plain_text_is_left_as_it_is():
    text = "range_policy=x.npy; pass it on"
    assert Message.of(ValueError(text)).with_flags() == Message.of(text).finding == text


def test_range_warnings_are_collected_in_the_collecting_thread_alone():
    def lossy_product():
        return sgemmcube.gemm([[1e-12]], [[1.0]], range_policy="check")

    with pytest.warns(sgemmcube.RangeWarning) as issued, collected_range_warnings() as collected:
        lossy_product()
        with ThreadPoolExecutor() as pool:
            pool.submit(lossy_product).result()
    assert [str(warning.message) for warning in issued] == collected
    assert len(collected) == 1
    assert issued[0].filename == __file__
