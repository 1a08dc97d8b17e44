// The sizes of the hardware, and those that follow from `nts`, the number of NTs. A test holds
// dn_models/geometry.py to this file.
`ifndef DN_GEOMETRY_VH
`define DN_GEOMETRY_VH

// What the bus moves in a clock
`define DN_BEAT 16
`define DN_BEAT_BITS (8 * `DN_BEAT)
`define DN_BEATS(bytes) (((bytes) + `DN_BEAT - 1) / `DN_BEAT)

`define DN_ELEMENT_LANES 25
`define DN_NT_ELEMENTS 8
`define DN_NT_LANES (`DN_NT_ELEMENTS * `DN_ELEMENT_LANES)
`define DN_MAX_NTS 4
`define DN_LANES(nts) ((nts) * `DN_NT_LANES)
`define DN_ACCUMULATORS(nts) ((nts) * `DN_NT_ELEMENTS)

// A line of the feature map has a byte for each accumulator. A step reads a run of lines, from
// banks that each hold every eighth.
`define DN_LINE(nts) `DN_ACCUMULATORS(nts)
`define DN_RUN_LINES 5
`define DN_RUN(nts) (`DN_RUN_LINES * `DN_LINE(nts))
`define DN_BANKS 8
// Each bank is RAMs of so many bytes a word, side by side
`define DN_WORD 8
// An NT's window of the run, in bytes, and the furthest byte at which it may start
`define DN_WINDOW (`DN_RUN_LINES * `DN_NT_ELEMENTS)
`define DN_MAX_START(nts) ((`DN_RUN_LINES - 1) * `DN_LINE(nts) - 1)

// The bits of a sum that a slot holds, for a job's `narrow`
`define DN_SLOT_BITS(narrow) ((narrow) == 0 ? 32 : 28 - 4 * (narrow))

`define DN_BIAS_BEATS(nts) `DN_BEATS(4 * `DN_ACCUMULATORS(nts))
`define DN_PARAM_BEATS(nts) (`DN_BIAS_BEATS(nts) + `DN_BEATS(`DN_ACCUMULATORS(nts)))

`define DN_TABLES 4
`define DN_TABLE_ENTRIES 256
`define DN_TABLE_BEAT_CLOCKS 4

// The clock, counted from a step's own, in which it reaches a stage of dn_engine
`define DN_STAGE_CLOCK(stage, deep) \
    ((deep) == 0 ? (stage) : 2 * (stage) - ((stage) == 4 || (stage) >= 7 ? 1 : 0))

`endif
