"""Each container gives the numbers that were put in it."""

import ast
import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from aodflow.formats import delimited
from aodflow.formats.errors import InputError
from aodflow.formats.matrices import choose_array, open_arrays
from support.lab import gaussian
from support.needs import ROOT, shared_data

Y = gaussian(np.random.default_rng(0), 150, 4)


def _read(name, variable=None):
    stored = choose_array(open_arrays(Path(name)), variable, Path(name), "data")
    return pickle.loads(pickle.dumps(stored)).whole()  # as a block takes it to its own process


def _octave(name, values):
    rows = "".join("".join(f" ({z.real!r},{z.imag!r})" for z in row) + "\n" for row in values.tolist())
    return f"# name: {name}\n# type: complex matrix\n# rows: {len(values)}\n# columns: {values.shape[1]}\n{rows}\n\n"


def _columns(first, second, names):
    header = ",".join(name.format(k) for k in range(4) for name in names)
    return lambda name: np.savetxt(name, np.stack([first, second], -1).reshape(150, 8), delimiter=",", header=header)


def _compound(fields, first, second):
    def write(name):
        with h5py.File(name, "w") as file:
            file["run/x"] = np.rec.fromarrays([first, second], names=fields)

    return write


WRITERS = {
    "re im.mat": lambda name: savemat(name, {"Y_im": Y.imag, "Y_re": Y.real, "fc": 1.0}),
    "real imag.npz": lambda name: np.savez(name, realPart=Y.real, imagPart=Y.imag),
    "iq.mat": lambda name: savemat(name, {"rx": {"I": Y.real, "Q": Y.imag}}),
    "polar.mat": lambda name: savemat(name, {"amp": abs(Y), "phase": np.angle(Y)}),
    "degrees.npz": lambda name: np.savez(name, mag=abs(Y), phase=np.angle(Y, deg=True) % 360),
    "db.npz": lambda name: np.savez(name, mag_db=20 * np.log10(abs(Y)), phase_deg=np.angle(Y, deg=True)),
    "compound.h5": _compound("re,im", Y.real, Y.imag),
    "reversed.h5": _compound("imag,real", Y.imag, Y.real),
    "polar.csv": _columns(abs(Y), np.angle(Y), ("mag{}", "phase{}")),
    "degrees.csv": _columns(np.angle(Y, deg=True), abs(Y), ("phase{} (deg)", "amplitude{}")),
    "units.csv": lambda name: np.savetxt(
        name,
        np.hstack([20 * np.log10(abs(Y)), np.angle(Y, deg=True)]),
        delimiter=",",
        header="mag0,mag1,mag2,mag3,phase0,phase1,phase2,phase3\n" + "dB," * 4 + "deg," * 4,
        comments="",
    ),
    "octave.mat": lambda name: Path(name).write_text("# Created by Octave 7.3.0\n" + _octave("Y", Y)),
    "savetxt.dat": lambda name: np.savetxt(name, Y),
    "long.csv": lambda name: Path(name).write_text(
        "snapshot,beam,re,im\n"
        + "".join(f"{n},{k},{Y[n, k].real},{Y[n, k].imag}\n" for k in range(4) for n in range(150))
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_complex_numbers_however_they_are_kept(name):
    WRITERS[name](name)
    np.testing.assert_allclose(_read(name), Y, atol=1e-12)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (
            {"amp": abs(Y), "phase": np.unwrap(np.angle(Y), axis=0) + np.arange(150)[:, None] * 0.01},
            "degrees or radians",
        ),
        ({"amp": 20 * np.log10(abs(Y)), "phase": np.angle(Y)}, "if it is in dB"),
    ],
)
def test_amplitudes_and_phases_of_unclear_units_are_refused(variables, message):
    savemat("a.mat", variables)
    with pytest.raises(InputError, match=message):
        _read("a.mat")


def test_a_named_column_with_no_values_is_refused():
    Path("a.csv").write_text("re0,im0,re1,im1\n1,2,3,\n-4,5,6,\n")
    with pytest.raises(InputError, match="'im1' has no values"):
        _read("a.csv")


def test_cells_and_arrays_of_structures_are_stacked_and_can_be_picked_from():
    cell, runs = np.empty((1, 3), object), np.zeros((1, 3), [("Y", object), ("angle", object)])
    for k in range(3):
        cell[0, k], runs[0, k] = Y[50 * k :][:50], (Y[50 * k :][:50], k)
    savemat("a.mat", {"C": cell, "runs": runs})
    octave = "# name: C\n# type: cell\n# rows: 1\n# columns: 3\n" + "".join(
        _octave("<cell-element>", y) for y in cell[0]
    )
    Path("o.mat").write_text(octave)
    for name, variable in (("a.mat", "C"), ("a.mat", "runs.Y"), ("o.mat", None)):
        assert np.array_equal(_read(name, variable), Y.reshape(3, 50, 4))
    assert np.array_equal(_read("a.mat", "C{2}"), Y[50:100]) and np.array_equal(_read("a.mat", "runs(3).Y"), Y[100:])


def test_a_cell_array_of_version_7_3():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        parts = [np.rec.fromarrays([y.T.real, y.T.imag], names="real,imag") for y in Y.reshape(3, 50, 4)]
        items = [file.create_dataset(f"#refs#/{k}", data=part) for k, part in enumerate(parts)]
        file["C"] = np.array([[item.ref] for item in items], h5py.ref_dtype)
        file["when"] = np.ones((6, 9), np.uint32)
        file["when"].attrs.update(MATLAB_class=np.bytes_("datetime"), MATLAB_object_decode=3)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert np.array_equal(_read("a.mat"), Y.reshape(3, 50, 4))
    assert open_arrays(Path("a.mat"))["when"].note == "a MATLAB datetime"


@pytest.mark.parametrize("name", ["test_string_v7.mat", "test_tables_v7.mat", "test_time_v7.mat"])
def test_matlabs_own_objects_are_skipped(name):
    content = (shared_data("matlab-objects") / name).read_bytes()
    savemat("y.mat", {"Y": Y})
    Path("both.mat").write_bytes(content[:116] + bytes(8) + content[124:] + Path("y.mat").read_bytes()[128:])
    assert np.array_equal(_read("both.mat"), Y)
    assert any("MATLAB" in array.note for array in open_arrays(Path("both.mat")).values())


def _element(kind, content):
    return np.array([kind, len(content)], "<u4").tobytes() + content + bytes(-len(content) % 8)


@pytest.mark.parametrize("kind", ["string", "datetime", "table", "containers.Map"])
def test_an_object_beside_the_matrix_is_skipped(kind):
    def flags(number):
        return _element(6, np.array([number, 0], "<u4").tobytes())

    handle = flags(13) + _element(5, np.array([1, 1], "<i4").tobytes()) + _element(1, b"") + _element(6, bytes(4))
    texts = b"".join(_element(1, text.encode()) for text in ("thing", "MCOS", kind))
    savemat("y.mat", {"Y": Y})
    plain = Path("y.mat").read_bytes()
    Path("both.mat").write_bytes(plain[:128] + _element(14, flags(17) + texts + _element(14, handle)) + plain[128:])
    assert np.array_equal(_read("both.mat"), Y)
    with pytest.raises(InputError, match=f"thing is a MATLAB {kind}"):
        _read("both.mat", "thing")


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("late", ["1.5", "(1.5)", "", "1+2i", "oops", "#N/A", '"2.5"', "1e3", "nan", "1_0", "0x10"])
def test_the_fast_reader_gives_what_the_careful_one_does_whatever_comes_late(delimiter, late, monkeypatch):
    rows = [[f"{value:.4f}" for value in row] for row in Y.real]
    rows[140][2] = late
    Path("a.csv").write_text("\n".join(delimiter.join(row) for row in [list("abcd"), *rows]))

    def outcome():
        try:
            return repr(_read("a.csv").astype(complex).tolist())
        except InputError as error:
            return str(error)

    fast = outcome()
    monkeypatch.setattr(delimited, "_plain_table", lambda text, path: None)
    assert fast == outcome()


def test_a_plain_csv_is_not_parsed_cell_by_cell(monkeypatch):
    cells = []
    monkeypatch.setattr(delimited, "number_in", lambda cell, *_: cells.append(cell) or complex(cell))
    np.savetxt("a.csv", np.tile(Y.real, (20, 1)), delimiter=",")
    assert np.array_equal(_read("a.csv"), np.tile(Y.real, (20, 1))) and len(cells) <= 400


def test_dsp_parses_no_bytes():
    parsers = re.compile(
        r"(base64|csv|gzip|h5py|io|json|msgpack|pickle|scipy\.io|sigmf|struct|tarfile|tomllib|wave|zipfile)\b"
    )
    readers = {"open", "read_bytes", "loadtxt", "genfromtxt", "fromfile", "memmap", "savez", "savetxt", "tofile"}
    found = []
    for path in (ROOT / "dsp").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found += [(path.name, each.name) for each in node.names if parsers.match(prefix + each.name)]
            elif isinstance(node, ast.Call):
                called = ast.unparse(node.func)
                if (
                    called.rpartition(".")[2] in readers
                    or called in ("np.load", "np.save")
                    or called.endswith(".read_text")
                ):
                    found.append((path.name, called))
    assert not found


@pytest.mark.parametrize(("place", "name"), [(0, "beam"), (4, "steer_deg"), (2, "Time stamp")])
def test_a_column_of_labels_beside_numbered_ones_is_left_out(place, name):
    header = ",".join(np.insert(np.array(["el0", "el1", "el2", "el3"], object), place, name))
    np.savetxt("t.csv", np.insert(Y.real, place, np.arange(len(Y)), axis=1), delimiter=",", header=header, comments="")
    np.testing.assert_array_equal(_read("t.csv"), Y.real)


def test_a_long_table_may_place_its_values_by_labels():
    rows = [f"{t},ant{b + 8},{z.real!r},{z.imag!r}\n" for t, row in enumerate(Y.tolist()) for b, z in enumerate(row)]
    Path("t.csv").write_text("snapshot,antenna,re,im\n" + "".join(rows[::-1]))
    np.testing.assert_array_equal(_read("t.csv"), Y)
