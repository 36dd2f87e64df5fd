"""Damaged, oversized and very long files. ``SUBGRAD_FUZZ=N`` fuzzes with N mutants a format."""

import gzip
import io
import os
import random
import re
import tracemalloc
import zipfile

import numpy as np
import pytest
import sample_files as samples
from sample_files import TEXTS, fingerprint, write

from subgrad import read
from subgrad.formats import limits
from subgrad.formats.records import Records

MUTANTS = int(os.environ.get("SUBGRAD_FUZZ", 80))
WORDS = [
    "0", "-1", "1e308", "-1e308", "1e20", "-1e30", "1e-320", "1e999", "nan", "inf", "-inf", "0.5",
    "1000000000", "9" * 400, "1,5", "1_0", "^2", "<=", "free", "End", "ROWS", "RHS", "QMATRIX", "",
    *'.-+e;,"#[]:\\*N\u0663\u00b2\u00a0\n\t\f',
]  # fmt: skip


def mutant(rng, text):
    for _ in range(rng.choice([1, 1, 2, 4])):
        parts = re.split(rng.choice([r"(\s+)", r"(\s+)", r"(?<=\n)", ""]), text)
        i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
        match rng.randrange(8):
            case 0:
                del parts[i:]
            case 1:
                del parts[i]
            case 2:
                parts.insert(i, parts[j])
            case 3:
                parts[i], parts[j] = parts[j], parts[i]
            case _:
                parts[i] = rng.choice(WORDS)
        text = "".join(parts)
    return text


def outcome(path):
    """The problem's fingerprint, or the one line that refuses it."""
    try:
        problem = read(path)
    except ValueError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error), path.read_bytes()
        return str(error)
    return repr(fingerprint(problem))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*TEXTS, "a.csv"])
def test_mutants_are_read_or_refused_alike_by_both_paths(tmp_path, monkeypatch, name):
    rng = random.Random(name)
    text = TEXTS.get(name, "u,v,b\n" + samples.TABLE.replace(" ", ","))
    for _ in range(MUTANTS):
        path = write(tmp_path, name, mutant(rng, text))
        first = outcome(path)
        if name in ("a.sparse", "g05.0", "bqp.txt", "a.txt", "a.csv"):
            with monkeypatch.context() as patch:
                patch.setattr("subgrad.formats.records._plain", lambda text: False)
                assert outcome(path) == first, path.read_bytes()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damaged_archives(tmp_path, save):
    rng, archive = random.Random(0), io.BytesIO()
    save(archive, A=samples.A, b=samples.B)
    clean = outcome(write(tmp_path, "a.npz", archive.getvalue()))
    for _ in range(MUTANTS):
        damaged = bytearray(archive.getvalue())
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        found = outcome(write(tmp_path, "a.npz", damaged))
        assert found == clean or found.startswith(str(tmp_path))


@pytest.mark.parametrize("name", ["a.sparse", "bqp.txt", "a.fplll", "a.lp", "a.mps", "a.qplib"])
def test_no_lost_line_at_the_end_goes_unnoticed(tmp_path, name):
    lines = TEXTS[name].splitlines(keepends=True)
    for count in range(len(lines)):
        with pytest.raises(ValueError, match=name):
            read(write(tmp_path, name, "".join(lines[:count])))


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _huge_archive():
    header, archive = io.BytesIO(), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 1)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("A.npy", header.getvalue())
        file.writestr("b.npy", header.getvalue())
    return archive.getvalue()


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.sparse", "1000000000 1\n1 1 1\n"),
        ("a.sparse", "3 1000000000\n1 1 1\n"),
        ("g05.0", "1000000000 1\n1 2 1\n"),
        ("bqp.txt", "1\n1000000000 1\n1 1 1\n"),
        ("bqp.txt", "1000000000\n1 1\n1 1 1\n"),
        ("a.qplib", samples.QPLIB.replace("3 # variables", "1000000000")),
        ("a.qplib", samples.QPLIB.replace("1 # constraints", "1000000000")),
        ("a.qplib", samples.QPLIB.replace("3 # quadratic terms", "1000000000")),
        ("a.npz", _huge_archive()),
    ],
    ids=lambda value: value[:10],  # the next bytes of an archive hold the time
)
def test_a_claim_of_a_billion_allocates_nothing(tmp_path, name, contents):
    def refused():
        with pytest.raises(ValueError, match=r"limit|ends|line 10"):
            read(write(tmp_path, name, contents))

    assert peak_bytes(refused) < 2e7


def test_the_limit_on_bytes_holds_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BYTES", 10**5)
    with pytest.raises(ValueError, match="bytes are more than the limit of 100,000"):
        read(write(tmp_path, "a.sparse.gz", gzip.compress(b"\n" * 10**6)))


@pytest.mark.parametrize("separator", [" ", ",", ";"])
def test_memory_grows_in_line_with_the_rows(separator):
    def peak(count):
        text = separator.join(["12", "345", "-6.5\n"]) * count
        return peak_bytes(lambda: Records(text, "a").block(count, "a row", 3))

    assert peak(2000) < 12 * peak(200)
