"""Make a WAV file into the steps that a microWakeWord model takes: features.py IN.wav OUT.npy"""

import sys
import wave

import numpy as np
from pymicro_features import MicroFrontend

HOP_BYTES = 320  # 10 ms
SCALE, ZERO = 26 / 255, -128  # of the model's int8 input

with wave.open(sys.argv[1]) as sound:
    if sound.getparams()[:3] != (1, 2, 16000):
        sys.exit(f"{sys.argv[1]}: must have one channel of 16 bits, at 16 kHz")
    audio = sound.readframes(sound.getnframes())

frontend = MicroFrontend()
hops = (audio[at : at + HOP_BYTES] for at in range(0, len(audio) - HOP_BYTES + 1, HOP_BYTES))
bands = [found for hop in hops if (found := frontend.process_samples(hop).features)]
steps = np.reshape(bands[: len(bands) // 3 * 3], (-1, 3, 40))
np.save(sys.argv[2], np.clip(np.rint(steps / SCALE) + ZERO, -128, 127).astype(np.int8))
