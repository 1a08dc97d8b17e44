"""Make recordings into the steps that the stream models take."""

import io
import wave

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_RATE = 16_000
_GRAVITY = 9.80665


def sound(content: bytes) -> NDArray[np.int16]:
    """The samples of a WAV file."""
    with wave.open(io.BytesIO(content)) as file:
        if file.getparams()[:3] != (1, 2, _RATE):
            raise ValueError("it is not one channel of 16 bits at 16 kHz")
        return np.frombuffer(file.readframes(file.getnframes()), "<i2")


def wake_word_bands(samples: NDArray[np.int16]) -> NDArray[np.int8]:
    """microWakeWord's: three sets of 40 bands, 10 ms apart, in the int8 of its input."""
    from pymicro_features import MicroFrontend

    frontend, hops = MicroFrontend(), sliding_window_view(samples, 160)[::160]
    bands = [found for hop in hops if (found := frontend.process_samples(hop.tobytes()).features)]
    steps = np.reshape(bands[: len(bands) // 3 * 3], (-1, 1, 3, 40))
    return np.clip(np.rint(steps * 255 / 26) - 128, -128, 127).astype(np.int8)


def chunks(samples: NDArray[np.int16]) -> NDArray[np.float32]:
    """Silero VAD's: 512 new samples after the last 64."""
    real = np.concatenate([np.zeros(64), samples / 32768]).astype(np.float32)
    return sliding_window_view(real, 576)[::512, None]


def magnitudes(samples: NDArray[np.int16]) -> NDArray[np.float32]:
    """DTLN's: a Fourier transform of 512 samples, after every 128."""
    frames = sliding_window_view(samples / 32768, 512)[::128]
    return np.abs(np.fft.rfft(frames)).astype(np.float32)[:, None, None]


def motion(table: bytes) -> NDArray[np.float32]:
    """RIANN's, in SI units, from rows at 100 Hz of a time, three degrees a second and three g."""
    rows = np.loadtxt(io.BytesIO(table), delimiter=",", skiprows=1, usecols=range(1, 7))
    columns = [rows[:, 3:] * _GRAVITY, np.radians(rows[:, :3]), np.full((len(rows), 1), 0.01)]
    return np.hstack(columns).astype(np.float32)[:, None, None]
