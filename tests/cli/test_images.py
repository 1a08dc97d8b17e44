"""Images and folders of them: every kind gives the same samples, or a message with the cause."""

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from cli.sample_sets import (
    COLOUR,
    COLOUR_LAST,
    FLAT,
    GREY,
    RGB,
    RGB_LAST,
    TEN,
    X,
    own_labels,
    png,
    values,
)
from digital_neuron.messages.errors import UserError
from digital_neuron.samples import Classes, SampleSpec, open_samples


def turned(image):
    exif = Image.Exif()
    exif[0x0112] = 6
    return image.transpose(Image.Transpose.ROTATE_90), {"exif": exif}


IMAGES = {
    "grey.png": lambda image: (image, {}),
    "GREY.BMP": lambda image: (image, {}),
    "rgb.png": lambda image: (image.convert("RGB"), {}),
    "alpha.png": lambda image: (image.convert("RGBA"), {}),
    "grey-alpha.png": lambda image: (image.convert("LA"), {}),
    "palette.png": lambda image: (image.convert("RGB").quantize(), {}),
    "deep.png": lambda image: (Image.fromarray(np.asarray(image).astype(np.uint16) * 257), {}),
    "turned.png": turned,
    "photo.JPEG": lambda image: (image, {"quality": 100}),
    "turned.jpg": lambda image: (turned(image)[0], turned(image)[1] | {"quality": 100}),
}


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize("spec", [GREY, COLOUR, FLAT], ids=["grey", "colour", "flat"])
def test_every_kind_of_image_gives_the_same_sample(tmp_path, caplog, name, spec):
    image, options = IMAGES[name](Image.fromarray(X[0, 0]))
    image.save(tmp_path / name, **options)
    expected = X[:1].reshape(1, -1) if spec is FLAT else np.broadcast_to(X[:1], (1, *spec.shape))
    found = values(tmp_path / name, spec)
    np.testing.assert_allclose(found, expected, atol=2 if "quality" in options else 0)
    assert "resizing" not in caplog.text


def test_colour_planes_and_transparency(write):
    np.testing.assert_array_equal(values(write(png(RGB_LAST[0])), COLOUR), RGB[:1])
    np.testing.assert_array_equal(values(write(png(RGB_LAST[0])), COLOUR_LAST), RGB_LAST[:1])
    white_ink = np.dstack([np.full((6, 8, 3), 255, np.uint8), X[0, 0]])
    np.testing.assert_array_equal(values(write(png(white_ink))), X[:1])


def test_an_image_is_cropped_with_a_notice(write, caplog):
    wide = np.zeros((12, 40), np.uint8)
    wide[:, 10:30] = 200
    assert (values(write(png(wide))) == 200).all()
    assert "resizing 1 of 1 images to 8x6, and cropping up to 60% of one" in caplog.text
    assert "--resize" in caplog.text


@pytest.mark.parametrize("deep", [False, True])
def test_resize_says_how_an_image_is_fitted(write, caplog, deep):
    wide = np.full((8, 32), 100, np.uint16)
    wide[:, 8:24] = 200
    path = write(png(wide * 257 if deep else wide.astype(np.uint8)))
    crop, stretch, box = (
        values(path, replace(GREY, resize=how))[0, 0] for how in ("crop", "stretch", "letterbox")
    )
    assert (crop == 200).all()
    assert (stretch[:, [0, 3, 4, 7]] == [100, 200, 200, 100]).all()
    np.testing.assert_array_equal(box, stretch * np.array([[0], [0], [1], [1], [0], [0]]))
    assert not caplog.text


def test_bgr_turns_image_files_and_leaves_arrays(write):
    spec = replace(COLOUR, bgr=True)
    np.testing.assert_array_equal(values(write(png(RGB_LAST[0])), spec), RGB[:1, ::-1])
    np.testing.assert_array_equal(values(RGB, spec), RGB)


def test_a_limit_takes_from_every_subfolder(write, tmp_path, caplog):
    for label in range(3):
        for number in range(4):
            write(png(np.full((6, 8), label, np.uint8)), f"{label}/{number}.png")
    assert own_labels(tmp_path, limit=6).tolist() == [0, 0, 1, 1, 2, 2]
    assert values(tmp_path, limit=6)[:, 0, 0, 0].tolist() == [0, 0, 1, 1, 2, 2]
    assert "even steps" in caplog.text
    with pytest.raises(UserError, match="6 labels for the 12 samples"):
        open_samples(tmp_path, GREY, limit=6).labels([0] * 6, TEN, None)


def test_a_huge_image_is_refused_from_its_header(write):
    buffer = io.BytesIO()
    Image.new("1", (9000, 9000)).save(buffer, "PNG")
    with pytest.raises(UserError, match="pixels"):
        open_samples(write(buffer.getvalue()), GREY)


def test_a_folder_is_read_in_numeric_order_without_its_litter(write, tmp_path):
    for number, sample in zip((1, 2, 10, 11, 100), X, strict=True):
        write(png(sample[0]), f"{number}.PNG")
    for litter in (".DS_Store", "._1.png", "Thumbs.db", ".git/a.png", "__MACOSX/1.png"):
        write(b"litter", litter)
    (tmp_path / "loop").symlink_to(tmp_path)
    np.testing.assert_array_equal(values(tmp_path), X)
    assert own_labels(tmp_path) is None


@pytest.mark.parametrize(
    ("folders", "classes", "expected"),
    [("7 2", 10, [2, 7]), ("dog cat", 2, [0, 1]), ("dog cat", 10, None), ("1 2", 2, [0, 1])],
)
def test_a_subfolder_a_class(write, tmp_path, folders, classes, expected):
    for folder in folders.split():
        write(png(X[0, 0]), f"{folder}/a.png")
    labels = own_labels(tmp_path, SampleSpec(GREY.shape, GREY.layout, Classes(classes)))
    assert (labels if labels is None else labels.tolist()) == expected


def test_what_is_missing_or_not_a_picture(write, tmp_path):
    with pytest.raises(UserError, match="No such file"):
        values(tmp_path / "absent")
    with pytest.raises(UserError, match="has no PNG, JPEG or BMP"):
        values(tmp_path)
    with pytest.raises(UserError, match="is not an image"):
        values(write(png(X[0, 0])), SampleSpec((5, 6, 8), "channels-first", TEN))
