"""Rewrite the files that come from the register description."""

from digital_neuron.files.atomic import write_atomically
from dn_tools.checkout import ROOT
from dn_tools.regmap import generate


def main() -> None:
    for path, text in generate().items():
        write_atomically(path, text)
        print(path.relative_to(ROOT))


if __name__ == "__main__":
    main()
