"""The geometry of four NTs, under its earlier names. Import `dn_models.geometry`."""

from dn_models.geometry import BEAT, READ_STAGE, WRITE_STAGE, Hardware, ceil_div, round_up

__all__ = ["BEAT", "READ_STAGE", "WRITE_STAGE", "Hardware", "ceil_div", "round_up"]

LANES = Hardware().lanes
ACCUMULATORS = Hardware().accumulators
LINE = Hardware().line
RUN = Hardware().run
WEIGHT_BEATS = Hardware().weight_beats
PARAM_BEATS = Hardware().param_beats
TABLE_BEATS = Hardware().table_beats
