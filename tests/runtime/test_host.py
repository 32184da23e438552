"""The limits of containers and batch jobs."""

import os

import pytest

from kmjax._runtime import host

MB = 2**20


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def write(membership, files):
        for name, content in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(host, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(host, "_CGROUPS", tmp_path)
    return write


@pytest.mark.parametrize(
    ("membership", "files", "slurm", "expected"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 700 * MB}, {}, 700),
        ("0::/", {"memory.max": 900 * MB, "memory.high": 600 * MB}, {"MEM_PER_NODE": "0"}, 600),
        ("5:cpu:/a\n4:memory:/hidden", {"memory/memory.limit_in_bytes": 500 * MB}, {}, 500),
        ("0::/", {"memory.max": 900 * MB}, {"MEM_PER_NODE": "400"}, 400),
        ("nonsense", {}, {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "3"}, 300),
    ],
)
def test_the_tightest_limit_on_memory_binds(membership, files, slurm, expected, control_groups, monkeypatch):
    control_groups(membership, files)
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in slurm.items()})
    assert host.host_memory() == expected * MB


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="compares with sysconf")
def test_the_memory_is_known_without_sysconf_and_control_groups_as_on_windows(control_groups, monkeypatch):
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    host.host_memory()  # on Linux, psutil needs sysconf while it is imported
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(os, "environ", {})
    assert host.host_memory() == physical


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("0::/pod/box", {"pod/box/cpu.max": "800000 100000", "pod/cpu.max": "200000 50000"}, 4),
        ("3:cpuacct,cpu:/hidden", {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_quota_of_cpu_time_counts_as_cores(membership, files, expected, control_groups, monkeypatch):
    control_groups(membership, files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert host.usable_cores() == expected
