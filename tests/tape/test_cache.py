"""The cache of compiled templates changes nothing but the time."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qnopt.tape.kernels import disk_cache
from qnopt.tape.kernels.templates import Code, Template

KEY = Template((("exp", "v0"),), 1, 0), "first", False
CODE = Code("def kernel(v0):\n    return [exp(v0), exp(v0)]\n", ((0, 0), (0, 1)))
SOLVE = """
import json, sys, qnopt
result = qnopt.solve({"variables": {"secret": 1}, "minimize": "exp(secret) - 7.0625*secret"})
print(json.dumps([float(result.variables["secret"]), "sympy" in sys.modules]))
"""
on_posix = pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QNOPT_CACHE", str(tmp_path))
    return tmp_path / "templates"


def solved():
    done = subprocess.run([sys.executable, "-c", SOLVE], capture_output=True, check=True)
    return json.loads(done.stdout)


def test_a_second_run_needs_no_sympy_and_nothing_of_the_users_is_kept(folder):
    (first, imported), (second, imported_again) = solved(), solved()
    assert first == second == pytest.approx(1.9547990964725592)  # log(7.0625)
    assert imported and not imported_again
    kept = "".join(path.read_text() for path in folder.iterdir())
    assert "exp" in kept and "secret" not in kept and "0625" not in kept


@settings(derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 150), st.integers(1, 40), st.binary(max_size=3))
def test_a_damaged_entry_is_a_miss(folder, first, count, junk):
    disk_cache.write(*KEY, CODE)
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    assert disk_cache.read(*KEY) == CODE
    path.write_bytes(whole[:first] + junk + whole[first + count :])
    assert disk_cache.read(*KEY) in (None, CODE)


def test_another_version_does_not_use_the_entry(folder, monkeypatch):
    disk_cache.write(*KEY, CODE)
    monkeypatch.setattr(disk_cache, "__version__", "99")
    assert disk_cache.read(*KEY) is None


def test_off_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QNOPT_CACHE", "off")
    disk_cache.write(*KEY, CODE)
    assert disk_cache.read(*KEY) is None and not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("QNOPT_CACHE", str(tmp_path / "file" / "cache"))
    disk_cache.write(*KEY, CODE)
    assert disk_cache.read(*KEY) is None and not disk_cache.has_entries()


@on_posix
def test_only_the_user_can_read_it_and_a_shared_folder_is_not_trusted(folder):
    disk_cache.write(*KEY, CODE)
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))
    folder.chmod(0o777)
    assert disk_cache.read(*KEY) is None


@pytest.mark.skipif(sys.platform != "linux", reason="XDG is Linux's")
def test_by_default_it_is_in_the_users_cache_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("QNOPT_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    disk_cache.write(*KEY, CODE)
    assert len(list(tmp_path.glob("qnopt/templates/*"))) == 1


def test_it_is_bounded_and_removes_only_its_own_files(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_ENTRIES", 10)
    monkeypatch.setattr(disk_cache, "WRITES_BETWEEN_PRUNINGS", 3)
    folder.mkdir(0o700)
    (folder / "notes.txt").touch()
    for slots in range(40):
        disk_cache.write(KEY[0]._replace(constants=slots), *KEY[1:], CODE)
        assert len(list(folder.iterdir())) <= 11
    assert (folder / "notes.txt").exists()


def test_writers_at_once_leave_a_whole_entry(folder):
    def write_and_read(_):
        disk_cache.write(*KEY, CODE)
        return disk_cache.read(*KEY)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(100))) <= {CODE, None}
    assert disk_cache.read(*KEY) == CODE and len(list(folder.iterdir())) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_the_side_process_leaves_no_pipe_open():
    script = "from qnopt.tape.kernels import side_process as p; p.start(); p.stop()"
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
