import random

import llvmlite
import pytest

from gridlmm.simd import cache
from gridlmm.simd.compile import kernel


def doubled(x):
    return 2 * x


def tripled(x):
    return 3 * x


@pytest.mark.parametrize("how", ["zero", "empty", "another's"])
def test_a_damaged_kernel_is_compiled_again(tmp_path, monkeypatch, how):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    assert (kernel(doubled)(1.0), kernel(tripled)(1.0)) == (2, 3)
    own, other = sorted(tmp_path.glob("*/*"))
    data = bytearray(own.read_bytes())
    start = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else random.Random(1).randrange(len(data))
    data[start : start + 64] = bytes(64)  # the machine code, which leaves the pickle around it sound
    own.write_bytes({"zero": data, "empty": b"", "another's": other.read_bytes()}[how])
    for hits in (0, 1):
        again = kernel(doubled)
        assert again(1.0) == 2
        assert sum(again.stats.cache_hits.values()) == hits


def test_another_llvmlite_has_other_kernels(monkeypatch):
    before = cache._sources_digest.__wrapped__()
    monkeypatch.setattr(llvmlite, "__version__", "0.0")
    assert cache._sources_digest.__wrapped__() != before
