import pytest

from sgemmcube._host import memory


def test_a_control_groups_limit_counts(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: None)
    memory.require_memory(2**28, "the job")
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**27)
    with pytest.raises(ValueError, match=r"the job needs 1 GiB of memory, but there are 0\.1"):
        memory.require_memory(2**28, "the job")
