"""The class that `run` gives, for each way in which a model can end."""

import json

import numpy as np
import pytest

import digital_neuron as dn
from frontend.builder import Builder


def ending(tmp_path, end, size=5):
    """The network's file, the samples' file, and the float scores before the ending."""
    b = Builder([200, 6])
    scores = b.MatMul(b.input, b.normal(6, size))
    outputs = end(b, scores)
    model = b.model(*(outputs if isinstance(outputs, list) else [outputs]))
    (tmp_path / "net.onnx").write_bytes(model.SerializeToString())
    np.save(tmp_path / "x.npy", b.input.data)
    dn.compile_network(tmp_path / "net.onnx", b.input.data, tmp_path / "net.dnn")
    return (tmp_path / "net.dnn", tmp_path / "x.npy", "--backend", "model"), scores.data


def top_k(b, scores):
    return list(b.TopK(b.Softmax(scores), np.array([3]), outputs=2))


def lookup(b, scores):
    return b.Gather(np.array([3, 5, 7, -1, 40]), b.ArgMax(scores, axis=1, keepdims=0))


ENDINGS = {
    "TopK's values first": (top_k, 5, lambda y: y.argmax(axis=1)),
    "TopK's indices first": (lambda b, y: top_k(b, y)[::-1], 5, lambda y: y.argmax(axis=1)),
    "one sigmoid": (lambda b, y: b.Sigmoid(y), 1, lambda y: y[:, 0] > 0),
    "one sigmoid and more": (lambda b, y: [b.Sigmoid(y), b.Exp(y)], 1, lambda y: y[:, 0] > 0),
    "a lookup of labels": (lookup, 5, lambda y: np.array([3, 5, 7, -1, 40])[y.argmax(axis=1)]),
}


@pytest.mark.parametrize("case", ENDINGS)
def test_the_prediction_is_the_models_class(command, tmp_path, case):
    end, size, truth = ENDINGS[case]
    words, scores = ending(tmp_path, end, size)
    predictions = json.loads(command("run", *words, "--json")[1])["predictions"]
    assert np.mean(predictions == truth(scores)) > 0.97
    assert f"sample 9: {predictions[9]}\n" in command("run", *words)[1]


def test_one_sigmoid_has_two_classes_to_name_and_to_score(command, write, tmp_path):
    words, scores = ending(tmp_path, ENDINGS["one sigmoid"][0], 1)
    np.save(tmp_path / "y.npy", (scores[:, 0] > 0).astype(int))
    flags = ("--classes", write("no\nyes\n"), "--labels", tmp_path / "y.npy", "--json")
    assert json.loads(command("run", *words, *flags)[1])["accuracy"] > 0.97


def test_a_models_own_labels_cannot_be_named(command, write, tmp_path):
    words, _ = ending(tmp_path, lookup)
    status, _, err = command("run", *words, "--classes", write("a\nb\nc\nd\ne\n"))
    assert (status, "label of its own" in err) == (2, True)


NO_CLASSES = {
    "an autoencoder": (lambda b, y: y, 6),
    "landmarks": (lambda b, y: b.Add(y, np.float32(np.r_[np.arange(37) * 5, 200, 200, 200])), 40),
    "one value": (lambda b, y: b.Tanh(y), 1),
}


@pytest.mark.parametrize("case", NO_CLASSES)
def test_the_largest_of_other_values_is_not_shown_as_a_class(command, tmp_path, case):
    words, scores = ending(tmp_path, *NO_CLASSES[case])
    out = command("run", *words)[1]
    assert "sample 199" not in out
    assert f"({scores.shape[1]})" in out
    predictions = json.loads(command("run", *words, "--json")[1])["predictions"]
    assert len(set(predictions)) == {"an autoencoder": 6, "landmarks": 3, "one value": 1}[case]
