"""No command replaces a file that is not ours without --force, or leaves half of its work."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import digital_neuron as dn
from digital_neuron import examples
from digital_neuron.files import atomic

RELEASE = Path(__file__).with_name("release")
RUN = "run net.dnn x.npy --backend model --output"


@pytest.fixture
def folder(lenet, colour_model, pictures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(lenet, "net.dnn")
    colour_model()
    pictures.rename("pictures.npy")
    np.save("x.npy", examples.digits()[0][:2])
    return lambda: {path.name: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("compile colour.onnx --calibration pictures.npy -o other.onnx", "other.onnx"),
        (f"{RUN} labels.csv", "labels.csv"),
        ("report net.dnn --html notes.txt", "notes.txt"),
        ("report net.dnn --html", "net.html"),
        ("export net.dnn", "net.bin"),
        ("export net.dnn", "net.h"),
        ("export net.dnn --driver", "dn_driver.c"),
    ],
)
def test_another_file_takes_force_and_then_our_own_does_not(command, folder, line, name):
    Path(name).write_text("precious")
    before = folder()
    status, out, err = command(*line.split())
    assert (status, out, folder()) == (2, "", before)
    assert name in err
    assert "--force" in err
    assert command(*line.split(), "--force")[0] == 0
    assert folder()[name] != b"precious"
    assert command(*line.split())[0] == 0


@pytest.mark.parametrize("name", ["old.npy", "old.npz"])
def test_a_named_output_of_the_same_kind_needs_no_flag(command, folder, name):
    (np.savez if name == "old.npz" else np.save)(name, [1])
    assert command(*RUN.split(), name)[0] == 0
    saved = np.load(name)
    assert (saved if name == "old.npy" else saved[saved.files[0]]).shape == (2, 10)


def test_force_never_replaces_an_input(command, folder):
    before = folder()
    status, _, err = command(*RUN.split(), "x.npy", "--force")
    assert (status, folder()) == (2, before)
    assert "is also an input" in err


@pytest.mark.parametrize("origin", ["this release", "the last release"])
@pytest.mark.parametrize("edit", [None, (b"</dl>", b"</dl><p>Mine</p>"), (b"78rem", b"90rem")])
def test_a_page_is_ours_until_it_is_edited(command, folder, origin, edit):
    page = Path("net.html")
    if origin == "this release":
        dn.report_network("net.dnn", html=page)
    else:
        shutil.copy(RELEASE / "report.html", page)
    if edit:
        page.write_bytes(page.read_bytes().replace(*edit))
    status, _, err = command("report", "net.dnn", "--html")
    assert (status, "has been edited" in err) == ((2, True) if edit else (0, False))


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["write", "rename"])
@pytest.mark.parametrize("exists", [False, True])
def test_an_export_that_fails_changes_nothing(command, folder, monkeypatch, failure, step, exists):
    if exists:
        dn.export_network("net.dnn", parameters={"FMAP_BYTES": 32768})
    owner, name = (atomic.os, "fsync") if step == "write" else (Path, "replace")
    original, before, calls = getattr(owner, name), folder(), iter(range(100))

    def failing(*arguments):
        if next(calls) == 3:  # the first file is in place by now
            raise failure
        return original(*arguments)

    monkeypatch.setattr(owner, name, failing)
    assert command("export", "net.dnn", "--driver")[0] in (2, 130)
    assert folder() == before
