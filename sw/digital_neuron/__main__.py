"""`python -m digital_neuron` is the `digital-neuron` command."""

import sys

from digital_neuron.cli import main

sys.exit(main())
