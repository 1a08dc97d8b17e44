"""Labels as scripts and spreadsheets save them."""

import gzip
import struct

import numpy as np
import pytest
from PIL import Image

from digital_neuron.errors import UserError
from digital_neuron.samples import Target, open_samples

TARGET = Target((1, 2, 2), "channels-first", 10)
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
        samples = open_samples(tmp_path / "images", TARGET, limit=limit)
        return samples.labels(path, TARGET.classes, column).tolist()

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
    "class numbers, not 'cow'": "cat\ndog\ncow\n",
    "has no label for 'a.png'": BY_NAME.replace("a.png", "b.png"),
    "gives 'a.png' more than one label": BY_NAME + "a.png,5\n",
    "ambiguous.*--label-column": "7,5\n2,5\n1,4\n",
    "has no labels": "\n\n",
    "line 2: the label 'n/a'": "label\nn/a\n7\n2\n1\n",
    "line 2: the label '#REF!'": "id,label\n0,#REF!\n1,7\n2,2\n3,1\n",
    "has no column of class numbers": "id,label\n0,\n1,\n2,\n",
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
