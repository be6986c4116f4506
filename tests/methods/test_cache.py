"""The compiled cache, tried on a plant's equations, which compile quickly."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mapest.methods import cache, native
from mapest.plant.codegen import generate
from tests.support import CONFIG, cli, plant

COMPILING = "compiling the plant's equations"
SOURCE = generate(plant().system, 136)


def forget():
    cache.cache_root.cache_clear()
    cache._prebuilt_root.cache_clear()


@pytest.fixture
def root(tmp_path, monkeypatch):
    """The cache's folder. The second choice is tmp_path/second/mapest."""
    monkeypatch.setenv("MAPEST_CACHE", str(tmp_path / "above" / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "second"))
    monkeypatch.delenv("MAPEST_PREBUILT", raising=False)
    forget()
    yield cache.cache_root()
    forget()


@pytest.fixture
def compiles(caplog):
    def start():
        forget()
        caplog.clear()
        assert native.compile_equations.__wrapped__(SOURCE)
        return COMPILING in caplog.text

    return start


def in_a_new_process(**variables):
    script = "import sys; from mapest.methods import native; native.compile_equations(sys.stdin.read())"
    options = {"input": SOURCE, "env": os.environ | variables, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "-c", script], check=True, **options).stderr


@pytest.mark.parametrize("where", [0, 0.1, 0.5, 0.9])
def test_an_entry_with_a_zeroed_block_is_rebuilt(root, compiles, caplog, where):
    assert compiles()
    assert not compiles()
    (entry,) = root.iterdir()
    with entry.open("r+b") as file:
        file.seek(int(where * entry.stat().st_size))
        file.write(bytes(4096))
    assert compiles()
    assert f"{entry}, which is damaged" in caplog.text
    assert not compiles()


@pytest.mark.parametrize("size", [0, 10, 32, 40])
def test_a_truncated_entry_is_not_used(root, size):
    cache.save("entry", b"some machine code")
    assert cache.load("entry") == b"some machine code"
    os.truncate(root / "entry", size)
    assert cache.load("entry") is None


def test_one_entry_cannot_pass_for_another(root):
    cache.save("one", b"code")
    (root / "one").rename(root / "other")
    assert cache.load("other") is None


@pytest.mark.parametrize(("levels_up", "mode"), [(0, 0o777), (0, 0o1777), (1, 0o777), (2, 0o703)])
@pytest.mark.parametrize("linked", [False, True])
def test_a_folder_that_all_can_write_to_is_not_used(root, monkeypatch, caplog, levels_up, mode, linked):
    cache.save("entry", b"code")
    if linked:
        (link := root.parents[1] / "link").symlink_to(root)
        monkeypatch.setenv("MAPEST_CACHE", str(link))
    (exposed := (root, *root.parents)[levels_up]).chmod(mode)
    monkeypatch.setenv("MAPEST_PREBUILT", str(root))
    forget()
    assert cache.cache_root() not in (root, None)
    assert cache.load("entry") is None
    assert f"{exposed} is writable by other users" in caplog.text


def test_a_sticky_folder_above_the_cache_does_no_harm(root):
    root.parent.chmod(0o1777)
    forget()
    assert cache.cache_root() == root


@pytest.mark.parametrize("mode", [0o646, 0o664])
def test_an_entry_that_others_can_write_to_is_replaced_whatever_the_umask(root, mode):
    cache.save("entry", b"code")
    (root / "entry").chmod(mode)
    assert cache.load("entry") is None
    umask = os.umask(0)
    try:
        cache.save("entry", b"new code")
    finally:
        os.umask(umask)
    assert cache.load("entry") == b"new code"


def test_what_belongs_to_another_user_is_not_used(root, monkeypatch, caplog):
    cache.save("entry", b"code")
    if os.getuid() == 0:
        for path in (root, root / "entry"):
            os.chown(path, 12345, -1)
    else:
        monkeypatch.setattr(cache, "_user", lambda: os.getuid() + 1)
    assert cache.load("entry") is None
    assert "entry, which belongs to another user" in caplog.text
    forget()
    assert cache.cache_root() != root


def test_prebuilt_code_is_used_on_the_same_processor_alone_and_never_changed(root, tmp_path, compiles):
    assert compiles()
    prebuilt = root.rename(tmp_path / "prebuilt")
    before = {file: file.read_bytes() for file in prebuilt.iterdir()}
    assert COMPILING not in in_a_new_process(MAPEST_PREBUILT=str(prebuilt))
    assert not list(root.iterdir())
    other = {"MAPEST_PREBUILT": str(prebuilt), "NUMBA_CPU_NAME": "generic"}
    assert COMPILING in in_a_new_process(**other)
    assert COMPILING not in in_a_new_process(**other)
    assert {file: file.read_bytes() for file in prebuilt.iterdir()} == before


def test_two_processes_never_compile_the_same_code_at_once(root):
    with ThreadPoolExecutor(2) as pool:
        logs = list(pool.map(lambda _: in_a_new_process(), range(2)))
    assert sorted(COMPILING in log for log in logs) == [False, True]
    assert len(list(root.iterdir())) == 1


def test_prebuilt_code_needs_no_writable_folder(root, compiles, monkeypatch):
    assert compiles()
    monkeypatch.setattr(cache, "_candidate_roots", list)
    assert compiles()
    monkeypatch.setenv("MAPEST_PREBUILT", str(root))
    assert not compiles()


def test_a_cache_that_vanishes_is_made_again_and_one_that_fails_is_reported(root, caplog):
    shutil.rmtree(root)
    cache.save("entry", b"code")
    assert cache.load("entry") == b"code"
    shutil.rmtree(root)
    root.touch()
    cache.save("entry", b"code")
    assert "cannot keep the compiled code" in caplog.text


def test_check_compile_builds_the_kernel_as_well_as_the_equations(monkeypatch):
    asked, compile_kernel = [], native.compile_kernel
    monkeypatch.setattr(native, "compile_kernel", lambda *form: asked.append(form) or compile_kernel(*form))
    cli("check", CONFIG / "pump.toml", "--compile")
    assert [function.__name__ for function, *_ in asked] == ["run_kalman"]
