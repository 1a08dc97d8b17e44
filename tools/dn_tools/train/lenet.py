"""Train the example LeNet-5 and write it as ONNX. Needs torch and onnx.

    python -m dn_tools.train.lenet MNIST_FOLDER digits.npz lenet5.onnx

The schedule is fixed and the last epoch is the one kept. The test digits are never read, and the
digits that `make sim` classifies are left out.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from dn_tools.data import idx_set, npz_set

SEED = 1
EPOCHS = 30
BATCH = 128
PEAK_RATE = 4e-3
WEIGHT_DECAY = 0.02
TURN, ZOOM, SHIFT = math.radians(12), 0.1, 2 / 14
"""Limits of the random distortion. A shift of 1 is half the image."""


def lenet5() -> nn.Module:
    """6@5x5, pool, 16@5x5, pool, 120, 84, 10."""
    model = nn.Sequential()
    for name, layer in {
        "conv1": nn.Conv2d(1, 6, 5, padding=2),
        "relu1": nn.ReLU(),
        "pool1": nn.MaxPool2d(2),
        "conv2": nn.Conv2d(6, 16, 5),
        "relu2": nn.ReLU(),
        "pool2": nn.MaxPool2d(2),
        "flatten": nn.Flatten(),
        "dense1": nn.Linear(400, 120),
        "relu3": nn.ReLU(),
        "dense2": nn.Linear(120, 84),
        "relu4": nn.ReLU(),
        "dense3": nn.Linear(84, 10),
    }.items():
        model.add_module(name, layer)
    return model


def training_digits(mnist: Path, shipped: Path) -> tuple[torch.Tensor, torch.Tensor]:
    """The training set, scaled to 0..1, less the shipped digits."""
    images, labels = idx_set(mnist, "train")
    held_out = {image.tobytes() for image in npz_set(shipped)[0]}
    keep = np.array([image.tobytes() not in held_out for image in images])
    print(f"training on {keep.sum()} of {len(keep)} digits")
    return torch.tensor(images[keep])[:, None] / 255, torch.tensor(labels[keep]).long()


def distort(images: torch.Tensor) -> torch.Tensor:
    """Turn, zoom and shift each image a little."""
    turn, zoom, right, down = torch.rand(4, len(images)) * 2 - 1
    cos, sin = (f(turn * TURN) * (1 + zoom * ZOOM) for f in (torch.cos, torch.sin))
    maps = torch.stack([cos, -sin, right * SHIFT, sin, cos, down * SHIFT], 1).view(-1, 2, 3)
    grid = functional.affine_grid(maps, list(images.shape), align_corners=False)
    return functional.grid_sample(images, grid, align_corners=False)


def train(model: nn.Module, images: torch.Tensor, labels: torch.Tensor) -> None:
    """AdamW under one cycle of the learning rate."""
    steps = len(images) // BATCH
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_RATE, EPOCHS * steps)
    for epoch in range(EPOCHS):
        total = 0.0
        for batch in torch.randperm(len(images))[: steps * BATCH].view(steps, BATCH):
            logits = model(distort(images[batch]))
            loss = functional.cross_entropy(logits, labels[batch], label_smoothing=0.05)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            total += loss.item()
        print(f"epoch {epoch + 1}: loss {total / steps:.4f}", flush=True)


def main() -> None:
    """Train on one thread, so that the seed decides the result."""
    parser = argparse.ArgumentParser(description="Train the example LeNet-5.")
    for name in ("mnist", "digits", "output"):
        parser.add_argument(name, type=Path)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    images, labels = training_digits(options.mnist, options.digits)
    model = lenet5().to(memory_format=torch.channels_last)
    train(model, images, labels)
    torch.onnx.export(
        model.to(memory_format=torch.contiguous_format).eval(),
        (images[:1],),
        options.output,
        input_names=["image"],
        output_names=["logits"],
        dynamic_axes={"image": {0: "samples"}, "logits": {0: "samples"}},
        opset_version=17,
        dynamo=False,
    )


if __name__ == "__main__":
    main()
