import pytest

from sgemmcube._host import memory


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [limit])
    limit.write_text("max\n")
    memory.require_memory(2**28, "the job")
    limit.write_text(f"{2**27}\n")
    with pytest.raises(ValueError, match=r"the job needs 1 GiB of memory, but there are 0\.1"):
        memory.require_memory(2**28, "the job")
