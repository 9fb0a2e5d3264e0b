import gzip
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import numbers
from numpy.testing import assert_allclose

import h4mpi
from h4mpi.readers import table

POINTS = [(0, 0, 0, 1), (0, 0, 1, 1), (0, 0, 0, 2), (1, 1, 1, 1)]
VALUES = {
    (c, p): (7 * c + sum(p) ** 2 + p[0]) % 23 / 8 + 0.125 for c in (6, 12, 100) for p in POINTS
}
CLEAN = "config n1 n2 n3 n4 value\n" + "".join(
    f"{c} {' '.join(map(str, p))} {value:.4f}\n" for (c, p), value in VALUES.items()
)
HEADER, *ROWS = CLEAN.splitlines()
WITH_ERRORS = "n1 n2 n3 n4 value error\n0 0 0 1 2.5 0.1\n0 0 1 1 1.5 0.2\n"


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


VARIANTS = {
    "comma": CLEAN.replace(" ", ","),
    "comma and space": CLEAN.replace(" ", ", "),
    "semicolon": CLEAN.replace(" ", ";"),
    "tab": CLEAN.replace(" ", "\t"),
    "ragged spaces": CLEAN.replace(" ", " \t  ").replace("\n", "  \n "),
    "decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d)\.(\d+)", r'"\1,\2"', CLEAN.replace(" ", ",")),
    "all quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN.replace(" ", ",")),
    "trailing separators": CLEAN.replace(" ", ";").replace("\n", ";;\n") + ";;;;;;;\n",
    "Fortran": re.sub(r"(\d)\.(\d+)", r"0.\1\2D+01", CLEAN),
    "Fortran without the D": re.sub(r"(\d)\.(\d+)", r"0.\1\2+001", CLEAN),
    "integers as floats": lines(HEADER, [re.sub(r"(\d+) ", r"\1.0e0 ", row) for row in ROWS]),
    "header behind #": "# made by a program\n# " + CLEAN,
    "spaced header above commas": lines("#" + HEADER, [row.replace(" ", ",") for row in ROWS]),
    "title": "Gluon propagator, beta = 6.0, 16 16 16 16\n8 8 8 8\n\n" + CLEAN,
    "title of numbers": "Run 16 16 16 16 6.0\n" + CLEAN,
    "upper case and other names": lines("CFG Px Py Pz Pt V", ROWS),
    "units and a ruler": lines("config n_1 n_2 n_3 n_4 value [a^2]\n------", ROWS),
    "blank lines and comments": CLEAN.replace("\n", " # ok\n\n  \n# note\n"),
    "columns in another order": lines(
        "value t z y x config", [" ".join(r.split()[::-1]) for r in ROWS]
    ),
    "extra text column": lines(HEADER + " tag", [row + " déjà" for row in ROWS]),
    "labelled configurations": lines(HEADER, ["cfg_" + row for row in ROWS]),
    "rows shuffled": lines(HEADER, np.random.default_rng(1).permutation(ROWS)),
    "other members of the orbits": CLEAN.replace("6 0 0 0 1", "6 7 0 0 0").replace(
        "0 0 1 1 ", "-1 0 1 0 ", 1
    ),
    "files concatenated": lines(HEADER, [*ROWS[:4], HEADER, *ROWS[4:]]),
    "no final newline": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1": ("# Propagateur mesuré à 16³\n" + CLEAN).encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
}


def save(content, name="data.txt"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@pytest.fixture
def clean(cli):
    cli("ingest --lattice 8 --output clean.h5", save(CLEAN, "clean.txt"))
    return numbers("clean.h5")


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(table, "CHUNK", 100)
    monkeypatch.setattr("h4mpi.readers.rows.BLOCK", 3)


def test_a_clean_table(clean):
    ensemble = h4mpi.load("clean.h5")
    samples = np.array([[VALUES[c, tuple(p)] for p in ensemble.n.tolist()] for c in (6, 12, 100)])
    assert ensemble.chain.config_ids.tolist() == [6, 12, 100]
    assert (ensemble.bin_means == samples).all()
    assert_allclose(ensemble.error, samples.std(axis=0, ddof=1) / np.sqrt(3))


@pytest.mark.parametrize("name", VARIANTS)
def test_tables_as_people_save_them(cli, clean, name):
    cli("ingest --lattice 8", save(VARIANTS[name]))
    assert numbers("ensemble.h5") == clean


@pytest.mark.parametrize("name", ["rows shuffled", "decimal commas", "blank lines and comments"])
def test_chunks_and_blocks_change_nothing(cli, clean, small_chunks, name):
    cli("ingest --lattice 8", save(VARIANTS[name]))
    assert numbers("ensemble.h5") == clean


def test_one_file_for_each_configuration_in_the_order_of_their_numbers(cli, clean):
    files = [
        save(
            lines(HEADER[7:], [r.split(" ", 1)[1] for r in ROWS if r.startswith(f"{c} ")]),
            f"b6.0_L8.{c}.txt",
        )
        for c in (100, 12, 6)
    ]
    cli("ingest --lattice 8", *files)
    assert numbers("ensemble.h5") == clean


def test_columns_named_by_flags(cli, refused, clean):
    assert "--columns" in refused("ingest --lattice 8", save("\n".join(ROWS)))
    cli("ingest data.txt --lattice 8 --columns config,n1,n2,n3,n4,value")
    assert numbers("ensemble.h5") == clean
    save(lines("i a b c d gluon ghost", [row + " 1" for row in ROWS]))
    flags = "--point-columns a,b,c,d --config-column i --overwrite"
    assert "--value-column" in refused(f"ingest data.txt --lattice 8 {flags}")
    cli(f"ingest data.txt --lattice 8 {flags} --value-column gluon")
    assert numbers("ensemble.h5") == clean


def test_an_observable_takes_its_own_error(cli, refused):
    save("n1 n2 n3 n4 value error ghost ghost_err quark\n0 0 0 1 1 0.1 2 0.2 3\n")
    cli("ingest data.txt --lattice 8 --value-column ghost")
    assert h4mpi.load("ensemble.h5").error.tolist() == [0.2]
    assert "--error-column" in refused(
        "ingest data.txt --lattice 8 --value-column quark --overwrite"
    )


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (WITH_ERRORS + "\n1 1 1 1 NaN 0.1\n", 5, "NaN"),
        (WITH_ERRORS + "1 1 1 1 1.0 0\n", 4, "not positive"),
        (WITH_ERRORS + "1 1 1 1 1.0 -0.1\n", 4, "not positive"),
        (WITH_ERRORS + "1 1 1 0.5 1.0 0.1\n", 4, "not made of integers"),
        (WITH_ERRORS + "1 1 1 inf 1.0 0.1\n", 4, "not made of integers"),
        (WITH_ERRORS + "1 1 1 8 1.0 0.1\n", 4, "outside the lattice"),
        (WITH_ERRORS + "1 1 1 -5 1.0 0.1\n", 4, "outside the lattice"),
        (WITH_ERRORS + "0 0 0 1 2.5 0.1\n", 4, "repeated row.*line 2"),
        (WITH_ERRORS + "0 0 0 -1 2.5 0.1\n0 0 0 7 2.5 0.1\n", 5, "repeated row.*line 4"),
        (WITH_ERRORS + "1 1 1 1 1.0\n", 4, "5 fields"),
        (WITH_ERRORS + "1 1 1 1 ***** 0.1\n", 4, "not a number"),
        (WITH_ERRORS + "1 1 1 1 1,234 0.1\n", 4, "decimal mark"),
        (WITH_ERRORS.replace(" ", ",").replace(".", ","), 2, "semicolons"),
        (WITH_ERRORS.replace("2.5 0.1", "n/a n/a"), 2, "not a number"),
        ("config " + WITH_ERRORS.replace("\n0", "\n1 0"), 1, "--error-column or --config-column"),
        (lines(HEADER, ROWS[:-1]), 10, r"configuration 100 has missing momenta.*\(1, 1, 1, 1\)"),
        (lines(HEADER, ROWS[1:]), 2, r"configuration 6 has missing momenta.*\(0, 0, 0, 1\)"),
        (CLEAN.replace("100 1 1 1 1", "100 1 0 0 0"), 2, "missing momenta"),
        (lines(HEADER, [*ROWS, ROWS[5]]), 14, "repeated row.*line 7"),
        (ROWS[0] + "\n" + CLEAN, 1, "above the header"),
        (CLEAN + "1.5 0 0 0 1 1.0\n", 14, "configuration id"),
    ],
)
def test_what_is_ambiguous_is_refused_with_file_line_and_cause(
    refused, small_chunks, text, line, cause
):
    assert re.search(f"data.txt, line {line}: .*{cause}", refused("ingest --lattice 8", save(text)))
    assert not Path("ensemble.h5").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cannot read"),
        ("n1 n2 n3 n4 value\n0 0 0 1 1.0\n", "no error or config column"),
    ],
)
def test_files_that_hold_no_table(refused, content, cause):
    assert re.search(
        f"data.txt.*{cause}|{cause}.*data.txt", refused("ingest --lattice 8", save(content))
    )


def test_a_file_given_twice_and_an_output_over_the_input(refused):
    assert "twice" in refused("ingest data.txt ./data.txt --lattice 8", save(CLEAN))
    assert "also an input" in refused("ingest data.txt --lattice 8 --output data.txt --overwrite")
    assert Path("data.txt").read_text() == CLEAN


def test_rows_that_repeat_a_measurement_do_not_shrink_the_error():
    half = np.eye(4, dtype=int)
    values = np.array([1.0, 1.1, 0.9, 1.2])

    def error(points, values):
        ensemble = h4mpi.Ensemble.from_points(points, values, 0 * values + 0.1, lattice=8)
        assert ensemble.notes
        return ensemble.error[0]

    both = np.vstack([half, -half % 8])
    assert error(half, values) == pytest.approx(0.05)
    assert error(both, np.tile(values, 2)) == pytest.approx(0.05)
    assert error(both, np.concatenate([values, values + 1e-7])) == pytest.approx(0.05)
    assert error(both, np.ones(8)) == pytest.approx(0.1)
    assert error(both, np.concatenate([values, values[::-1] + 0.01])) == pytest.approx(
        0.1 / np.sqrt(8)
    )


def test_antiperiodic_time_pairs_n_with_minus_n_minus_one(cli):
    rows = [f"0 0 1 {t} {(t + 0.5) ** 2} 0.1" for t in range(-4, 4)]
    cli("ingest --lattice 8 --antiperiodic-time", save(lines("nx ny nz nt value err", rows)))
    ensemble = h4mpi.load("ensemble.h5")
    assert (
        ensemble.mean.tolist()
        == [(t + 0.5) ** 2 for t in ensemble.n[:, 3]]
        == [0.25, 2.25, 6.25, 12.25]
    )


def test_pairs_by_configuration(cli, refused):
    rows = [f"{c} {s} 0 0 0 {s * q} 0 0 1 {c + q}" for c, s, q in product((1, 2), (1, -1), (1, -1))]
    save(lines("config p1 p2 p3 p4 q1 q2 q3 q4 value", rows))
    assert "--space pair" in refused("ingest data.txt --lattice 8")
    cli("ingest data.txt --lattice 8 --space pair")
    assert h4mpi.load("ensemble.h5").mean.tolist() == [0.5, 2.5]


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#WERT!", '"#N/A"', "#VALUE!"])
@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
@pytest.mark.parametrize("line", [2, 3])
def test_a_spreadsheets_error_cell_is_no_comment(refused, cell, separator, line):
    rows = ["value n1 n2 n3 n4 error", "1 0 0 0 1 0.1", "#NB! a comment", "1 0 0 1 1 0.1"]
    rows.insert(line - 1, f"{cell} 0 0 0 2 0.1")
    Path("t.csv").write_text(
        "".join(row.replace(" ", " " if "NB" in row else separator) + "\n" for row in rows)
    )
    assert f"line {line}: value is '#" in refused("ingest t.csv --lattice 8")
