"""The cache of compiled kernels."""

import importlib.util
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from running import ROOT, petscflow, python

from petscflow.compiled import cache, sources

SMALL = "run", "rising-circle", "--overwrite", "--out"
# Lists the entries of the cache that the rest of the program asks for, on each rank.
WATCHED = """
import atexit, os, pathlib
from petscflow.compiled import cache
asked, read = set(), cache._read
cache._read = lambda name: asked.add(name) or read(name)
atexit.register(lambda: pathlib.Path(f"{os.getpid()}.txt").write_text(" ".join(asked)))
"""
EVERYTHING = """
import petscflow as pf
names = "cantilever drop terrain ray vesicle catenoid sphere-pole enneper wgs84 torus-loop fixed-length"
for name in names.split():
    pf.run(pf.Case(name, {"time.end": 1e-4, "output.times": None}))
for scheme in "q-gauss", "u":
    pf.run(pf.Case("disk-circle", {"flow.scheme": scheme, "time.step": None, "time.end": 1e-6}))
pf.equilibrium("elastica")
"""


def kernels_of(program, folder, ranks=1):
    folder.mkdir()
    python("-c", WATCHED + program, cwd=folder, ranks=ranks)
    return {name for path in folder.glob("*.txt") for name in path.read_text().split()}


@pytest.mark.slow
@pytest.mark.long
def test_compiling_ahead_on_one_rank_leaves_nothing_for_two(tmp_path):
    ahead = kernels_of("from petscflow.cli import main; assert main(['compile']) == 0", tmp_path / "ahead")
    needed = kernels_of(EVERYTHING, tmp_path / "needed", ranks=2)
    assert len(needed) > 40 and not needed - ahead


@pytest.mark.slow
def test_a_first_run_says_so_and_compiles_only_what_it_uses(tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert petscflow(*SMALL, tmp_path / "a", env=empty).count("compiling") == 1
    assert "compiling" not in petscflow(*SMALL, tmp_path / "a", env=empty)
    names = os.listdir(tmp_path / "cache/petscflow")
    assert any("schemes.p." in name for name in names)
    assert not any(word in name for name in names for word in ("splines", "schemes.q", "torus"))


def test_a_cache_that_cannot_be_written_is_read_and_a_damaged_entry_is_not(tmp_path, monkeypatch):
    from petscflow.compiled.jit import kernel

    def entries():
        return [path for path in tmp_path.rglob("*.<lambda>.*") if path.suffix != ".lock"]

    def compilations():
        fresh = kernel(lambda a: a + 1)
        assert fresh(41) == 42
        return fresh.stats.cache_misses.total()

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "image"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert compilations() == 1
    monkeypatch.setattr(os, "access", lambda path, mode: "image" not in str(path))  # root may write anywhere
    assert compilations() == 0
    [entry] = entries()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert (compilations(), compilations()) == (1, 0)
    assert cache.writable_folder() == tmp_path / "home/petscflow" and len(entries()) == 2


def test_an_interrupted_compilation_frees_its_lock(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from petscflow.compiled.jit import kernel\n@kernel\ndef one():\n    return 1\n"
    )
    program = """
import fcntl, pathlib, mine
def interrupt(*arguments):
    raise KeyboardInterrupt
mine.one._compiler.compile = interrupt
try:
    mine.one()
except KeyboardInterrupt:
    (lock,) = pathlib.Path().rglob("*.lock")
    fcntl.flock(lock.open(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    print("free")
"""
    assert (
        python(
            "-c", program, cwd=tmp_path, env={"NUMBA_CACHE_DIR": "cache", "XDG_CACHE_HOME": "home"}
        ).strip()
        == "free"
    )


def test_a_kernels_key_has_every_file_that_its_module_leads_to():
    import grimp

    from petscflow.polygons import kernels
    from petscflow.splines.kernels import assembly
    from petscflow.surfaces.metric import sampler

    graph = grimp.build_graph("petscflow", cache_dir=None)
    for module in graph.modules - {"petscflow"}:
        expected = set(map(sources._file_of, graph.find_modules_directly_imported_by(module) - {"petscflow"}))
        assert expected <= set(sources._read(sources._file_of(module))[1])
    assert ROOT / "petscflow/polygons/schemes/terms.py" in sources.files_of(kernels.vertex_curvatures.py_func)
    assert ROOT / "petscflow/model/integrands.py" in sources.files_of(assembly._integrate.py_func)
    assert Path(__file__) in sources.files_of(sampler(lambda x, y, parameters: x).py_func)


@pytest.mark.parametrize("is_newer", [False, True])
def test_a_change_in_an_imported_file_compiles_again(is_newer, tmp_path, monkeypatch):
    """A newer Numba than ours has its own cache."""
    import numba

    from petscflow.compiled import jit

    def started_with(constant):
        """Return the kernel's value and its count of compilations, as a new process would find them."""
        (tmp_path / "petscflow/constants.py").write_text(f"VALUE = {constant}")
        sources._read.cache_clear()
        monkeypatch.setitem(sys.modules, "petscflow.constants", SimpleNamespace(VALUE=constant))
        specification = importlib.util.spec_from_file_location("mine", tmp_path / "mine.py")
        monkeypatch.setitem(sys.modules, "mine", module := importlib.util.module_from_spec(specification))
        specification.loader.exec_module(module)
        value = jit.kernel(module.value)
        assert isinstance(value._cache, cache._Cache) != is_newer
        return value(), value.stats.cache_misses.total()

    (tmp_path / "petscflow").mkdir()
    (tmp_path / "mine.py").write_text(
        "from petscflow.constants import VALUE\ndef value():\n    return VALUE\n"
    )
    monkeypatch.setattr(sources, "_ROOT", tmp_path)
    monkeypatch.setattr(sources, "_file_of", sources._file_of.__wrapped__)
    monkeypatch.setattr(jit, "knows_numba", lambda: not is_newer)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    assert [started_with(constant) for constant in (1, 1, 2)] == [(1, 1), (1, 0), (2, 1)]
