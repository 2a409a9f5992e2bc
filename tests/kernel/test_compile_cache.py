"""The cache of compiled code is only a saving: no state of it may fail or change a run."""

import numba
import numpy as np
import pytest
from helpers import shell

from opdyn._digests import source_files
from opdyn._kernel import jit, streams

KEY = np.uint64(5)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)
    return tmp_path


def is_read_from_the_cache():
    """Calls a function as a new process would, and checks its result."""
    function = jit.compiled(streams.uniforms.py_func)
    assert list(function(KEY, 3)) == list(streams.uniforms(KEY, 3))
    return bool(function.stats.cache_hits)


def flip_a_bit(data):
    at = max(data.find(b"\x7fELF") + 80, 0) if len(data) > 5000 else len(data) - 1
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(cache, suffix):
    assert not is_read_from_the_cache()
    for damage in (lambda data: b"", lambda data: data[: len(data) // 2], flip_a_bit):
        (file,) = cache.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert not is_read_from_the_cache()
        assert is_read_from_the_cache()


def test_a_cache_that_cannot_be_written_fails_no_run(cache):
    assert not is_read_from_the_cache()
    (index,) = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert not is_read_from_the_cache()


def test_unlike_cpus_keep_their_compiled_code_apart(cache, monkeypatch):
    def folder(features):
        monkeypatch.setattr(jit, "CPU_FEATURES", features)
        return jit._cache_folder("_kernel")

    assert folder("+avx2,-avx512f") == folder("+avx2,-avx512f") != folder("+avx2,+avx512f")
    assert folder("").parent == cache / "opdyn"


def test_the_cache_of_a_kernel_covers_the_files_that_are_compiled_into_it():
    covered = {file.name for file in source_files("_kernel.shared_sites")}
    assert {"simd.py", "gather.py", "arrays.py", "packed_sums.py", "sorting.py"} <= covered


def test_other_packages_keep_their_own_cache_folder(cache):
    before = numba.config.CACHE_DIR
    jit.compiled(streams.uniforms.py_func)
    assert before == numba.config.CACHE_DIR


def test_an_empty_cache_file_neither_fails_a_run_nor_blames_its_rule(tmp_path):
    (tmp_path / "go.py").write_text(
        "import opdyn\n"
        "@opdyn.action\n"
        "def halve(me, rng, step):\n"
        "    return me.opinion / 2\n"
        "model = opdyn.Model(network='complete', schedule='sequential', actions=[halve])\n"
        "print(opdyn.advance(model, opdyn.State(opinion=[0.5]), 2).opinion)\n"
    )
    for _ in range(2):
        done = shell("python go.py", tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert (done.stdout, done.stderr) == ("[0.125]\n", "")
        files = list(tmp_path.rglob("*.nbc"))
        assert files
        for file in files:
            file.write_bytes(b"")
