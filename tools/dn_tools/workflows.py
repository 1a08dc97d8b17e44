"""Check the GitHub workflows with actionlint."""

import os
import subprocess
import sys

from digital_neuron.sim import conda_forge
from dn_tools.checkout import ROOT, exit_status

PACKAGE = conda_forge.Package("actionlint", "1.7.12", "DN_ACTIONLINT")


def main() -> int:
    workflows = sorted(ROOT.glob(".github/workflows/*.yml"))
    program = os.environ.get(PACKAGE.setting) or conda_forge.prefix(PACKAGE) / "bin/actionlint"
    status = subprocess.run([program, *workflows], cwd=ROOT, check=False).returncode
    print(f"actionlint: {len(workflows)} workflows, {'faults above' if status else 'no faults'}")
    return status


if __name__ == "__main__":
    sys.exit(exit_status(main))
