"""Arrays and CSV rows: every form gives the same samples, or a message with the cause."""

import gzip
import io
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from cli.sample_sets import (
    COLOUR,
    COLOUR_LAST,
    FLAT,
    GREY,
    RGB,
    RGB_LAST,
    RNG,
    TEN,
    X,
    Y,
    own_labels,
    png,
    values,
)
from digital_neuron.messages.errors import UserError
from digital_neuron.samples import SampleSpec, open_samples


def npy(array, **options):
    buffer = io.BytesIO()
    np.save(buffer, array, **options)
    return buffer.getvalue()


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def npy_header(shape):
    buffer = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def idx(array):
    return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()


def zipped(name, content, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def csv(rows, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in rows)


ROWS = X.reshape(5, -1).tolist()
HEADINGS = [f"pixel{i}" for i in range(48)]
SAME = {
    **{f"npy {dtype}": npy(X.astype(dtype)) for dtype in ("i1", "u8", ">i4", "f2", "f8", "g")},
    "npy without channels": npy(X[:, 0]),
    "npy channels last": npy(X.transpose(0, 2, 3, 1)),
    "npy flat": npy(X.reshape(5, -1)),
    "npy Fortran order": npy(np.asfortranarray(X)),
    "npy gzip": gzip.compress(npy(X)),
    "npz": npz(x=X, y=Y, other=np.zeros(3)),
    "npz upper case": npz(X=X, Y=Y),
    "npz one array": npz(arr_0=X),
    "npz with pickled extras": npz(x=X, notes=np.array([{}])),
    "idx": idx(X[:, 0]),
    "idx gzip": gzip.compress(idx(X[:, 0])),
    "csv": csv(ROWS),
    "csv gzip": gzip.compress(csv(ROWS).encode()),
    "csv header": csv([HEADINGS, *ROWS]),
    **{
        f"csv that begins with {magic}": csv([[f"{magic}x{i}" for i in range(48)], *ROWS])
        for magic in ("BM", "GIF8", "RIFF", "PK")
    },
    "csv aligned": csv([[f"{v:5}" for v in row] for row in ROWS], ""),
    "csv with one row in tabs": csv(ROWS[:3], " ") + csv(ROWS[3:4], "\t") + csv(ROWS[4:], " "),
    "csv dates": csv([["when", *HEADINGS], *(["2024-05-01 10:00", *row] for row in ROWS)]),
    "csv totals": csv([["file", *HEADINGS], *(["a", *row] for row in ROWS), ["Total", *ROWS[0]]]),
    "csv title": "My digits\n\n" + csv([HEADINGS, *ROWS]),
    "csv pandas": csv([["", *range(48)], *([i, *row] for i, row in enumerate(ROWS))]),
    "csv pandas without index": csv([range(48), *ROWS]),
    "csv empty rows": csv([[], *ROWS[:2], [""] * 48, *ROWS[2:], []], ";", "\r\n"),
    "csv old Mac lines": csv(ROWS, "\t", "\r"),
    "csv declared separator": "sep=;\n" + csv(ROWS, ";"),
    "csv quoted": csv([[f'"{v}"' for v in row] for row in ROWS], ", "),
    "csv decimal commas": csv([[f"{v},0" for v in row] for row in ROWS], ";"),
    "csv savetxt": "# digits\n" + csv([[f"{v:.3e}" for v in row] for row in ROWS], " "),
    **{
        f"csv {encoding}": ("Größe\n" + csv(ROWS)).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_samples(write, form):
    found = values(write(SAME[form]))
    assert found.dtype == np.float32
    np.testing.assert_array_equal(found, X)


@pytest.mark.parametrize(
    "content",
    [npy(X[0]), npy(X[0, 0]), npy(X[0].ravel()), csv(X[0, 0]), csv(X[0].reshape(-1, 1))],
    ids=["chw", "hw", "flat", "csv picture", "csv column"],
)
def test_a_single_sample_needs_no_batch_axis(write, content):
    np.testing.assert_array_equal(values(write(content)), X[:1])


def test_channels_move_to_where_the_network_wants_them():
    np.testing.assert_array_equal(values(RGB_LAST, COLOUR), RGB)
    np.testing.assert_array_equal(values(RGB, COLOUR_LAST), RGB_LAST)
    np.testing.assert_array_equal(values(RGB_LAST[0], COLOUR), RGB[:1])
    np.testing.assert_array_equal(values(X, FLAT), X.reshape(5, -1))
    series = RGB[:, :, 0]
    spec = SampleSpec((3, 8), "channels-first", TEN)
    np.testing.assert_array_equal(values(series.transpose(0, 2, 1), spec), series)


def test_flat_colour_is_ambiguous_and_the_flag_settles_it(caplog):
    np.testing.assert_array_equal(values(RGB.reshape(5, -1), COLOUR), RGB)
    assert "--layout channels-last" in caplog.text
    with pytest.raises(UserError, match=r"ambiguous.*--layout channels-last"):
        values(RGB_LAST.reshape(5, -1), COLOUR)
    caplog.clear()
    found = values(RGB_LAST.reshape(5, -1), COLOUR, layout="channels-last")
    np.testing.assert_array_equal(found, RGB)
    assert not caplog.text


def test_a_cube_is_ambiguous(caplog):
    cube, spec = RGB[:, :, :3, :3], SampleSpec((3, 3, 3), "channels-first", TEN)
    np.testing.assert_array_equal(values(cube, spec), cube)
    assert "--layout" in caplog.text
    found = values(cube.transpose(0, 2, 3, 1), spec, layout="channels-last")
    np.testing.assert_array_equal(found, cube)


def test_a_flag_that_contradicts_the_shape_is_refused():
    with pytest.raises(UserError, match="with --layout channels-last"):
        values(RGB, COLOUR, layout="channels-last")


LABEL_FIRST = [[y, *row] for y, row in zip(Y, ROWS, strict=True)]
LABEL_LAST = [[*row, y] for y, row in zip(Y, ROWS, strict=True)]


@pytest.mark.parametrize(
    "content",
    [
        npz(x=X, y=Y),
        csv(LABEL_FIRST),
        csv(LABEL_LAST),
        csv([["label", *HEADINGS], *LABEL_FIRST]),
        csv([["id", *HEADINGS, "Class"], *([i, *row] for i, row in enumerate(LABEL_LAST))]),
        csv([[*range(48), "target"], *LABEL_LAST]),
        csv([["label", *HEADINGS], ["-"] * 49, *LABEL_FIRST]),
        csv([["file", "label", *HEADINGS, "note"], *(["a", *row, "ok"] for row in LABEL_FIRST)]),
    ],
    ids=["npz", "first", "last", "headed", "indexed", "pandas", "units", "text columns"],
)
def test_labels_beside_the_samples(write, content):
    path = write(content)
    np.testing.assert_array_equal(values(path), X)
    np.testing.assert_array_equal(own_labels(path), Y)
    np.testing.assert_array_equal(own_labels(path, limit=2), Y[:2])


def test_labels_of_another_task_are_left_out_but_too_few_are_an_error(write, caplog):
    for y in (Y + 0.5, Y + 5, X):
        caplog.clear()
        assert own_labels(write(npz(x=X, y=y))) is None
        assert "going on without labels" in caplog.text
    with pytest.raises(UserError, match="sample 3: the label is NaN"):
        own_labels(write(npz(x=X, y=np.where(Y, Y, np.nan))))
    with pytest.raises(UserError, match="has 4 labels for the 5 samples"):
        own_labels(write(npz(x=X, y=Y[:4])))


def test_an_ambiguous_label_column_needs_the_flag(write):
    path = write(csv([[*row[:-1], 3] for row in LABEL_FIRST]))
    with pytest.raises(UserError, match=r"ambiguous.*--label-column"):
        values(path)
    np.testing.assert_array_equal(own_labels(path, label_column="first"), Y)
    np.testing.assert_array_equal(own_labels(path, label_column="last"), [3] * 5)


def with_value(value):
    x = X.astype(np.float64)
    x[3, 0, 1, 1] = value
    return npy(x)


REFUSED = {
    "is empty": b"",
    r"is empty: its shape": npy(X[:0]),
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n",
    "what a pickle or HDF5 file holds": pickle.dumps(X),
    "HDF5 file holds with numpy.save": b"\x89HDF\r\n\x1a\n" + bytes(90),
    "BMP, or is corrupt": np.random.default_rng(2).bytes(70_000),
    "pickled Python objects": npy(np.array([{}] * 48), allow_pickle=True),
    "PyTorch pickle": zipped("archive/data.pkl", b"."),
    "no array in it.*spreadsheet as CSV": zipped("[Content_Types].xml", b""),
    "not real numbers": npy(X.astype(complex)),
    "sample 3 has NaN": with_value(np.nan),
    "sample 3 has an infinite or too large": with_value(1e300),
    r"shape \(5, 1, 8, 6\).*\(N, 1, 6, 8\)": npy(X.transpose(0, 1, 3, 2)),
    r"shape \(5, 1, 6, 7\)": npy(X[..., :7]),
    "is truncated: it has 239 of 240": npy(X)[:-1],
    "is truncated: it has 230": gzip.compress(idx(X)[:-10]),
    "truncated or corrupt header": npy(X)[:30],
    "'x'.*corrupt header": zipped("x.npy", "no array"),
    "truncated or corrupt: Compressed": gzip.compress(idx(X))[:-20],
    "truncated or corrupt: File is not a zip": npz(x=X)[:-30],
    "call the samples `x`": npz(first=X, second=X),
    "line 2 has 47 values": csv([ROWS[0], ROWS[1][:-1]]),
    "line 1 has 45 values, but the network takes 48": csv([ROWS[0][:45]]),
    "line 2, column 2: 'n/a' is not a number": csv([ROWS[0], [1, "n/a", *ROWS[1][2:]]]),
    "line 1, column 2: the cell is empty": csv([[1, "", *ROWS[1][2:]]]),
    "line 2, column 3: '#N/A'": csv(
        [["file", *HEADINGS], ["a", 1, "#N/A", *ROWS[0][2:]], ["b", *ROWS[1]], ["c", *ROWS[2]]]
    ),
    "line 1, column 1: '5%' .* plain form": csv([["5%"] * 48, *ROWS], ";"),
    "decimals or thousands": csv([["1,234", *ROWS[0][1:]]], ";"),
    "'1.25' may be for": csv([["0,5", "1.25", *ROWS[0][2:]]], ";"),
    "47 values beside its label": csv([["label", *HEADINGS[1:]], *ROWS]),
    "numbered or lettered out of order": csv([HEADINGS[::-1], *ROWS]),
    "has no rows of numbers": "a few words\nand some more\n",
    "is not .npy, .npz, IDX": bytes(range(1, 256)),
    "truncated or corrupt image": png(X[0, 0])[:-30],
    # Headers that promise far more than the file holds, and files that hold far more.
    "declares 4.*GiB of data": npy_header((10**9, 48)),
    "declares .* the limit": struct.pack(">HBB3I", 0, 8, 3, 2**32 - 1, 6, 8),
    "truncated: it has 0 of": zipped("x.npy", npy_header((80_000_000, 48))),
    "more data follows": gzip.compress(idx(X) + bytes(50_000_000), 1),
    "corrupt header$": gzip.compress(b"\x93NUMPY\2\0\xff\xff\xff\x7f" + bytes(50_000_000), 1),
    "is not compressed as": zipped("x.npy", npy(X), zipfile.ZIP_BZIP2),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_its_cause_and_little_memory(write, message):
    path = write(REFUSED[message])
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=message) as caught:
            values(path)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()
    assert str(path) in str(caught.value)


def test_an_endless_line_is_refused(write):
    with pytest.raises(UserError, match="characters long"):
        values(write(gzip.compress(b"1," * 20_000_000, 1)))


@pytest.mark.parametrize("form", ["npy f2", "npz", "idx gzip", "csv header", "png"])
def test_damage_anywhere_is_read_or_refused_but_never_crashes(write, form):
    content = SAME.get(form) or png(X[0, 0])
    content = content.encode() if isinstance(content, str) else content
    rng = np.random.default_rng(1)
    refused = 0
    for position in rng.integers(0, len(content), 150):
        damaged = bytearray(content)
        damaged[position] = rng.integers(256)
        for variant in (damaged, content[:position]):
            try:
                assert values(write(bytes(variant))).shape[1:] == GREY.shape
            except UserError:
                refused += 1
    assert refused > 100


def test_a_plain_array_is_not_copied_into_memory(write):
    path = write(npy(np.ones((200_000, 48), np.float32)))
    tracemalloc.start()
    found = open_samples(path, GREY).read([199_999])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.all()
    assert peak < path.stat().st_size / 3


@pytest.mark.parametrize(("split", "rows"), [("train", slice(3)), ("test", slice(3, 5))])
def test_a_keras_archive_gives_the_half_that_is_asked_for(write, split, rows):
    path = write(npz(x_train=X[:3], y_train=Y[:3, None], x_test=X[3:], y_test=Y[3:, None]))
    np.testing.assert_array_equal(values(path, split=split), X[rows])
    np.testing.assert_array_equal(own_labels(path, split=split), Y[rows])
    samples = open_samples(X[rows], GREY, split=split)
    np.testing.assert_array_equal(samples.labels(path, TEN, None), Y[rows])


def test_half_an_archive_never_takes_the_labels_of_the_other_half(write):
    assert own_labels(write(npz(x_train=X, y_train=Y, X_test=X))) is None


@pytest.mark.parametrize(("order", "warns"), [(np.sort, True), (RNG.permutation, False)])
def test_a_limit_on_an_array_sorted_by_class_gets_a_notice(write, caplog, order, warns):
    own_labels(write(npz(x=np.tile(X, (20, 1, 1, 1)), y=order(np.tile(Y, 20)))), limit=4)
    assert ("sorted by class" in caplog.text) == warns
