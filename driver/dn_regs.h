/* The register map. Made from rtl/dn_regs.rdl by `python -m dn_tools.regmap`: edit that file.
 *
 * DN_REG_<register> is a byte offset. A field's value is (word & ..._MASK) >> ..._SHIFT.
 */
#ifndef DN_REGS_H
#define DN_REGS_H

/* Tells this block from any other. */
#define DN_REG_ID 0x00u
#define DN_ID_VERSION_MASK 0x0000FFFFu
#define DN_ID_VERSION_SHIFT 0
#define DN_ID_VERSION_VALUE 0x1u
#define DN_ID_MAGIC_MASK 0xFFFF0000u
#define DN_ID_MAGIC_SHIFT 16
#define DN_ID_MAGIC_VALUE 0x444Eu

/* The parameters that the hardware was built with. */
#define DN_REG_CONFIG0 0x04u
#define DN_CONFIG0_PROGRAM_VERSION_MASK 0x000000FFu
#define DN_CONFIG0_PROGRAM_VERSION_SHIFT 0
#define DN_CONFIG0_WEIGHT_BITS_MASK 0x00000F00u
#define DN_CONFIG0_WEIGHT_BITS_SHIFT 8
#define DN_CONFIG0_W_ROWS_MASK 0x00FFF000u
#define DN_CONFIG0_W_ROWS_SHIFT 12
#define DN_CONFIG0_LOG2_FMAP_BYTES_MASK 0x1F000000u
#define DN_CONFIG0_LOG2_FMAP_BYTES_SHIFT 24
#define DN_CONFIG0_DEEP_PIPELINE_MASK 0x20000000u
#define DN_CONFIG0_DEEP_PIPELINE_SHIFT 29

/* The rest of the parameters. */
#define DN_REG_CONFIG1 0x08u
#define DN_CONFIG1_LOG2_OUT_BYTES_MASK 0x0000001Fu
#define DN_CONFIG1_LOG2_OUT_BYTES_SHIFT 0
#define DN_CONFIG1_LOG2_SLOTS_MASK 0x00000F00u
#define DN_CONFIG1_LOG2_SLOTS_SHIFT 8
#define DN_CONFIG1_LOG2_PARAM_ROWS_MASK 0x0000F000u
#define DN_CONFIG1_LOG2_PARAM_ROWS_SHIFT 12
#define DN_CONFIG1_LOG2_PROGRAM_BEATS_MASK 0x000F0000u
#define DN_CONFIG1_LOG2_PROGRAM_BEATS_SHIFT 16
#define DN_CONFIG1_NTS_SHIFT_MASK 0x00300000u
#define DN_CONFIG1_NTS_SHIFT_SHIFT 20

/* Starts and stops a run. Reads as 0. */
#define DN_REG_CONTROL 0x0Cu
#define DN_CONTROL_START_MASK 0x00000001u
#define DN_CONTROL_START_SHIFT 0
#define DN_CONTROL_ABORT_MASK 0x00000002u
#define DN_CONTROL_ABORT_SHIFT 1
#define DN_CONTROL_RESET_STATE_MASK 0x00000004u
#define DN_CONTROL_RESET_STATE_SHIFT 2
#define DN_CONTROL_SIGNED_INPUT_MASK 0x00000008u
#define DN_CONTROL_SIGNED_INPUT_SHIFT 3

/* How the run is going, or how it ended. */
#define DN_REG_STATUS 0x10u
#define DN_STATUS_BUSY_MASK 0x00000001u
#define DN_STATUS_BUSY_SHIFT 0
#define DN_STATUS_DONE_MASK 0x00000002u
#define DN_STATUS_DONE_SHIFT 1
#define DN_STATUS_RESIDENT_MASK 0x00000004u
#define DN_STATUS_RESIDENT_SHIFT 2
#define DN_STATUS_ERROR_MASK 0x000000F0u
#define DN_STATUS_ERROR_SHIFT 4

/* Masks the interrupt. */
#define DN_REG_IRQ_ENABLE 0x14u
#define DN_IRQ_ENABLE_DONE_MASK 0x00000001u
#define DN_IRQ_ENABLE_DONE_SHIFT 0

/* Where the sequencer is, or where it stopped. */
#define DN_REG_PC 0x18u
#define DN_PC_POSITION_MASK 0x00FFFFFFu
#define DN_PC_POSITION_SHIFT 0

/* The watchdog. */
#define DN_REG_TIMEOUT 0x1Cu

/* The program and its weights. Writing any byte clears STATUS.RESIDENT. */
#define DN_REG_PROGRAM 0x20u
#define DN_PROGRAM_ADDRESS_MASK 0xFFFFFFF0u
#define DN_PROGRAM_ADDRESS_SHIFT 4

/* The sample. */
#define DN_REG_INPUT 0x24u
#define DN_INPUT_ADDRESS_MASK 0xFFFFFFF0u
#define DN_INPUT_ADDRESS_SHIFT 4

/* The buffer for the result. */
#define DN_REG_OUTPUT 0x28u
#define DN_OUTPUT_ADDRESS_MASK 0xFFFFFFF0u
#define DN_OUTPUT_ADDRESS_SHIFT 4

/* How much may be written at OUTPUT. */
#define DN_REG_OUTPUT_SIZE 0x2Cu
#define DN_OUTPUT_SIZE_SIZE_MASK 0xFFFFFFF0u
#define DN_OUTPUT_SIZE_SIZE_SHIFT 4

/* The buffer for feature maps that do not fit on the chip. */
#define DN_REG_SCRATCH 0x30u
#define DN_SCRATCH_ADDRESS_MASK 0xFFFFFFF0u
#define DN_SCRATCH_ADDRESS_SHIFT 4

/* How much may be written at SCRATCH. */
#define DN_REG_SCRATCH_SIZE 0x34u
#define DN_SCRATCH_SIZE_SIZE_MASK 0xFFFFFFF0u
#define DN_SCRATCH_SIZE_SIZE_SHIFT 4

/* Clocks from start to done: STEPS plus the six IDLE counters. */
#define DN_REG_CLOCKS 0x40u

/* Clocks in which the lanes computed. */
#define DN_REG_STEPS 0x44u

/* Clocks spent filling the X-bus. */
#define DN_REG_IDLE_SWEEP 0x48u

/* Clocks spent writing the further parts of 16-bit and 32-bit results. */
#define DN_REG_IDLE_WIDE 0x4Cu

/* Clocks spent waiting for earlier results. */
#define DN_REG_IDLE_PIPELINE 0x50u

/* Clocks spent waiting for a load. */
#define DN_REG_IDLE_LOAD 0x54u

/* Clocks spent waiting for a store. */
#define DN_REG_IDLE_STORE 0x58u

/* Clocks spent waiting for an instruction. */
#define DN_REG_IDLE_DISPATCH 0x5Cu

/* 16-byte beats of instructions read. */
#define DN_REG_PROGRAM_BEATS 0x60u

/* Beats of weights, parameters and tables read. */
#define DN_REG_WEIGHT_BEATS 0x64u

/* Beats of feature maps read. */
#define DN_REG_FEATURE_BEATS 0x68u

/* Beats written. */
#define DN_REG_WRITE_BEATS 0x6Cu

/* The values of STATUS.ERROR. */
enum dn_error {
    /* The run finished. */
    DN_ERROR_NONE = 0,
    /* PROGRAM does not point at a program of this version. */
    DN_ERROR_BAD_HEADER = 1,
    /* The program was made for other hardware parameters. */
    DN_ERROR_BAD_CONFIG = 2,
    /* The program holds an illegal instruction. */
    DN_ERROR_ILLEGAL_INSTRUCTION = 3,
    /* Memory answered a read with an error. */
    DN_ERROR_READ_ERROR = 4,
    /* Memory answered a write with an error. */
    DN_ERROR_WRITE_ERROR = 5,
    /* Nothing made progress for TIMEOUT clocks. */
    DN_ERROR_TIMEOUT = 6,
    /* A store would have gone beyond OUTPUT_SIZE or SCRATCH_SIZE. */
    DN_ERROR_OUT_OF_BOUNDS = 7,
    /* The host wrote CONTROL.ABORT. */
    DN_ERROR_ABORTED = 8,
    /* Memory gave RLAST on the wrong beat, or an answer that was not due. */
    DN_ERROR_PROTOCOL_ERROR = 9
};

#endif
