"""The program format, under its earlier name. Import `dn_models.isa`."""

from dn_models.isa import *  # noqa: F403
