import pytest

from sgemmcube._host.control_groups import cpu_quota, memory_limit


@pytest.fixture
def root(tmp_path, membership, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n" * bool(text))
    return tmp_path


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/pod/app", {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "800000 100000"}, 1),
        ("3:cpu,cpuacct:/job", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, None),
        ("", {}, None),
    ],
)
def test_reading_the_cpu_quota(root, expected):
    assert cpu_quota(root) == expected


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "1000"}, 1000),
        ("0::/", {"memory.max": "max"}, None),
        ("0::/job/step", {"job/step/memory.max": "500", "other/memory.max": "1"}, 500),
        ("0::/job/step", {"job/memory.max": "300", "job/step/memory.max": "max"}, 300),
        ("4:memory:/job\n3:cpu:/other", {"memory/job/memory.limit_in_bytes": "700"}, 700),
        ("4:memory:/\n3:cpu:/job", {"memory/job/memory.limit_in_bytes": "700"}, None),
        ("4:memory:/docker/unmounted", {"memory/memory.limit_in_bytes": "900"}, 900),
        ("", {}, None),
    ],
)
def test_reading_the_memory_limit(root, expected):
    assert memory_limit(root) == expected
