"""Labels as scripts and spreadsheets save them."""

import gzip
import struct

import numpy as np
import pytest
from PIL import Image

from digital_neuron.messages.errors import UserError
from digital_neuron.samples import Classes, SampleSpec, open_samples, read_class_names

TEN = Classes(10)
SPEC = SampleSpec((1, 2, 2), "channels-first", TEN)
Y = [7, 2, 1]
NAMES = ["a.png", "café.png", "sub/c 1.png"]
IDX = struct.pack(">II3B", 0x801, 3, *Y)


@pytest.fixture
def labels(write, tmp_path):
    for name in NAMES:
        Image.new("L", (2, 2)).save(write(b"", f"images/{name}"))

    def labels(content, column=None, limit=None):
        path = tmp_path / "labels.npy"
        if isinstance(content, np.ndarray):
            np.save(path, content)
        else:
            write(content, path.name)
        samples = open_samples(tmp_path / "images", SPEC, limit=limit)
        return samples.labels(path, SPEC.classes, column).tolist()

    return labels


BY_NAME = "file,label\nsub/c 1.png,1\na.png,7\ncafé.png,2\nabsent.png,3\n"
SAME = {
    "idx": IDX,
    "idx gzip": gzip.compress(IDX),
    "npy": np.array(Y),
    "npy column of floats": np.array(Y, float)[:, None],
    "npy one-hot": np.eye(10)[Y],
    "lines": "7\n2\n1",
    "one line": "7, 2, 1\n",
    "one line of words": "7 2 1\n",
    "savetxt": "# y\n7.000e+00\n2.000e+00\n1.000e+00\n",
    "header": "True label\r\n7\r\n\r\n2\r\n1\r\n;\r\n",
    "title": "Labels, May 2024\n\nid;label\n1;7\n2;2\n3;1\n",
    "units": "id,label\n-,[-]\n1,7\n2,2\n3,1\n",
    "totals": "id,label\n1,7\n2,2\n3,1\nTotal,10\n",
    "code fence": "```csv\nlabel\n7\n2\n1\n```\n",
    "pandas": ",0\n0,7\n1,2\n2,1\n",
    "numbered": "0,7\n1,2\n2,1\n",
    "numbered and sorted": "id,label\n3,1\n2,2\n1,7\n",
    "decimal commas": "label;weight\n7,0;0,5\n2,0;1\n1,0;1\n",
    "one-hot": "".join(",".join(map(str, row)) + "\n" for row in np.eye(10, dtype=int)[Y]),
    "names": BY_NAME,
    "a cell of two lines": 'note,label\n"one,\ntwo",7\n5" disk,2\nx,1\n',
    "names last": '1\t"sub/c 1.png"\n7\ta.png\n2\tcafé.png\n',
    "names without folder or extension": "c 1;1\na;7\ncafé;2\n",
    "names from Windows": "C:\\x\\sub\\C 1.PNG,1\nC:\\x\\A.PNG,7\nC:\\x\\cafe\u0301.png,2\n",
    "names with another extension": BY_NAME.replace(".png", ".jpg"),
    "names under a heading, bare": "file,label\nc 1,1\ncafé,2\na,7\n",
    "numbered last": "label,id\n1,3\n2,2\n7,1\n",
    "numbered with points": "id,label\n3.0,1.0\n2.0,2.0\n1.0,7.0\n",
    "names and more": 'file,w,class,name\nsub/c 1.png,2,1,"a; b"\na.png,2,7,x\ncafé.png,2,2,y\n',
    **{
        encoding: BY_NAME.replace(",", ";").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_labels(labels, form):
    assert labels(SAME[form]) == Y
    assert labels(SAME[form], limit=2) == Y[:2]


REFUSED = {
    "has 2 labels for the 3 samples": "7\n2\n",
    "has 4 labels for the 3 samples": np.array([*Y, 0]),
    "line 2: the label '10' is not one of .* 0 to 9": "7\n10\n1\n",
    "line 3: the label '1.5'": "7\n2\n1.5\n",
    "line 2: the label 'two'": "7\ntwo\n1\n",
    "line 2: the label ''": "file,label\na.png,\ncafé.png,2\nsub/c 1.png,1\n",
    "sample 1: the label -1": np.array([7, -1, 1]),
    "sample 0: the label is NaN": np.array([np.nan, 2, 1]),
    "has shape": np.ones((3, 2)),
    "'dog' is not one of .*pass --classes": "cat\ndog\ncow\n",
    "has no label for 'café.png'": "file,label\nc 1,1\ncofé,2\na,7\n",
    "has no label for 'a.png'$": "image,label\nx,7\ny,2\nz,1\n",
    "has no label for 'a.png'": BY_NAME.replace("a.png", "b.png"),
    "gives 'a.png' more than one label": BY_NAME + "a.png,5\n",
    "ambiguous.*--label-column": "7,5\n2,5\n1,4\n",
    "has no rows": "\n\n",
    "line 2: the label 'n/a'": "label\nn/a\n7\n2\n1\n",
    "line 2: the label '#REF!'": "id,label\n0,#REF!\n1,7\n2,2\n3,1\n",
    "line 2: the label '' is not": "id,label\n0,\n1,\n2,\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_labels_are_refused_with_the_cause(labels, message):
    with pytest.raises(UserError, match=rf"labels\.npy: .*{message}"):
        labels(REFUSED[message])


@pytest.mark.parametrize("column", ["fine", "2", "last"])
def test_the_flag_chooses_the_column(labels, column):
    assert labels("coarse,fine\n5,7\n5,2\n4,1\n", column) == Y


def test_the_flag_must_name_a_column(labels):
    with pytest.raises(UserError, match="has no column 'x'"):
        labels("coarse,fine\n5,7\n5,2\n4,1\n", "x")


def by_name(write, files, table, classes=TEN):
    for name in files.split():
        Image.new("L", (2, 2)).save(write(b"", f"set/{name}"))
    path = write(table)
    return open_samples(path.with_name("set"), SPEC).labels(path, classes, None).tolist()


@pytest.mark.parametrize("form", ["{}", "{}.jpg", "00{}", "{}.0", "{}.0E+00", "photos/{}.PNG"])
def test_images_named_by_numbers_are_matched_by_name(write, form):
    table = "".join(f"{form.format(name)},{label}\n" for name, label in [(5, 1), (0, 7), (2, 2)])
    assert by_name(write, "0.png 2.png 5.png", table) == Y
    with pytest.raises(UserError, match=r"no label for '2\.png'"):
        by_name(write, "", table.replace("2", "22", 1))


def test_an_extension_tells_two_images_apart_and_a_row_serves_one(write):
    assert by_name(write, "a.jpg a.png", "a.png,2\na.jpg,7\n") == [7, 2]
    with pytest.raises(UserError, match=r"'a' may be 'a\.jpg' or 'a\.png'"):
        by_name(write, "", "a,2\nb,7\n")


def test_names_that_match_nothing_go_by_row_order_with_a_notice(labels, caplog):
    assert labels("who,label\nx,7\ny,2\nz,1\n") == Y
    assert "row order" in caplog.text


PETS = Classes(3, ("cat", "guinea pig", "dog"))
CLASS_FILES = {
    "lines": "cat\nguinea pig\ndog",
    "windows": "cat\r\nguinea pig\r\ndog\r\n\r\n".encode("utf-16"),
    "one line": "cat, guinea pig, dog\n",
    "heading": 'Class name\n"cat"\n"guinea pig"\n"dog"\n',
    "numbered": "0 cat\n1 guinea pig\n2 dog\n",
    "table": "id,name\n3,dog\n1,cat\n2,guinea pig\n",
    "json": '[\n "cat",\n "guinea pig",\n "dog"\n]\n',
    "json by number": '{"2": "dog", "0": "cat", "1": "guinea pig"}',
    "json by name": '{"dog": 2, "cat": 0, "guinea pig": 1}',
}


@pytest.mark.parametrize("form", CLASS_FILES)
def test_every_form_gives_the_same_class_names(write, form):
    assert read_class_names(write(CLASS_FILES[form]), 3) == PETS.names


@pytest.mark.parametrize(
    "content", ["cat\ndog\n", "name\ncat\ndog\n", "a\nb\nc\nd\n", '["a", 2, "c"]', '{"a": ']
)
def test_class_names_that_do_not_fit_are_refused(write, content):
    with pytest.raises(UserError, match=r"names.*3 classes|JSON"):
        read_class_names(write(content), 3)


@pytest.mark.parametrize(
    "table",
    [
        "dog\nCat\nguinea_pig\n",
        "label\ndog\ncat\nguinea pig\n",
        "dog,cat,guinea pig\n",
        "file;animal\nc.png;guinea pig\na.png;dog\nb.png;cat\n",
        "file,label,class name\nc.png,1,guinea pig\na.png,2,dog\nb.png,0,cat\n",
        "2\n0\n1\n",
    ],
)
def test_labels_may_be_class_names(write, table):
    assert by_name(write, "a.png b.png c.png", table, PETS) == [2, 0, 1]


def test_a_label_that_names_no_class_or_two_is_refused(write):
    with pytest.raises(UserError, match="line 3: the label 'cow' names none"):
        by_name(write, "a.png b.png", "label\ncat\ncow\n", PETS)
    with pytest.raises(UserError, match="'crane' names more than one"):
        by_name(write, "", "label\nowl\ncrane\n", Classes(3, ("crane", "owl", "crane")))


def test_numbers_are_names_only_if_all_of_them_are(write, caplog):
    grades = Classes(3, ("1", "2", "3"))
    assert by_name(write, "a.png b.png", "0\n1\n", grades) == [0, 1]
    assert by_name(write, "", "3\n1\n", grades) == [2, 0]
    assert not caplog.text
    assert by_name(write, "", "2\n1\n", grades) == [1, 0]
    assert "as class names" in caplog.text


def test_subfolders_go_by_class_names(write, tmp_path, caplog):
    for name in ("dog/a.png", "guinea_pig/a.png"):
        Image.new("L", (2, 2)).save(write(b"", name))
    samples = open_samples(tmp_path, SampleSpec(SPEC.shape, SPEC.layout, PETS))
    assert samples.labels(None, PETS, None).tolist() == [2, 1]
    assert not caplog.text
