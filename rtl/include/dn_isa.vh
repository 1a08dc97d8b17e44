// The program format: bit ranges of every field, and the codes they hold. docs/design/program.md
// says what each means, and a test holds dn_models/isa.py to this file.
`ifndef DN_ISA_VH
`define DN_ISA_VH

`define DN_PROGRAM_MAGIC 16'h4e44
`define DN_PROGRAM_VERSION 4'd4

// Beat 0 of a program
`define DN_HEADER_MAGIC 15:0
`define DN_HEADER_VERSION 19:16
`define DN_HEADER_CONFIG 65:20
`define DN_HEADER_STATE_IN_MEMORY 66:66
`define DN_HEADER_RESET 79:67
`define DN_HEADER_BODY 103:80
`define DN_HEADER_LENGTH 127:104

// Every instruction
`define DN_ANY_OPCODE 3:0
`define DN_ANY_WAIT_LOADS 7:4
`define DN_ANY_WAIT_STORES 11:8
`define DN_ANY_WAIT_JOBS 15:12

`define DN_OPCODE_LOAD 4'd1
`define DN_OPCODE_STORE 4'd2
`define DN_OPCODE_JOB 4'd3
`define DN_OPCODE_END 4'd4

// LOAD and STORE, one beat
`define DN_TRANSFER_TARGET 17:16
`define DN_TRANSFER_REGION 19:18
`define DN_TRANSFER_OFFSET 47:20
`define DN_TRANSFER_BEATS 63:48
`define DN_TRANSFER_ROWS 77:64
`define DN_TRANSFER_STRIDE 101:78
`define DN_TRANSFER_LOCAL 115:102
`define DN_TRANSFER_SIX_BITS 116:116
`define DN_TRANSFER_RESERVED 127:117

`define DN_TARGET_FEATURES 2'd0
`define DN_TARGET_WEIGHTS 2'd1
`define DN_TARGET_PARAMS 2'd2
`define DN_TARGET_TABLE 2'd3

`define DN_REGION_IMAGE 2'd0
`define DN_REGION_INPUT 2'd1
`define DN_REGION_OUTPUT 2'd2
`define DN_REGION_SCRATCH 2'd3

// JOB, four beats. The engine gets BODY, and of that the stepper gets LOOPS.
`define DN_BITS_JOB 511:0
`define DN_BITS_BODY 509:20
`define DN_BITS_LOOPS 507:121

`define DN_JOB_GAP 19:16
`define DN_JOB_FEED 22:20
`define DN_JOB_REDUCE 25:23
`define DN_JOB_SHIFT 28:26
`define DN_JOB_WIDE 29:29
`define DN_JOB_USE_TABLE 30:30
`define DN_JOB_OUTBOUND 31:31
`define DN_JOB_PAIRS 33:32
`define DN_JOB_PAD 41:34
`define DN_JOB_LOW 49:42
`define DN_JOB_HIGH 57:50
`define DN_JOB_OFFSETS 78:58
`define DN_JOB_MASK 110:79
`define DN_JOB_SPAN 118:111
`define DN_JOB_NARROW 120:119
`define DN_JOB_RESUME 121:121
`define DN_JOB_FINISH 122:122
`define DN_JOB_KEEP 123:123
`define DN_JOB_HOLD 124:124
`define DN_JOB_PARTS 126:125
`define DN_JOB_POOL_ROWS 130:127
`define DN_JOB_FILL 134:131
`define DN_JOB_SKIP 138:135
`define DN_JOB_W_ROW 150:139
`define DN_JOB_PARAM_ROW 160:151
`define DN_JOB_GROUPS 170:161
`define DN_JOB_LINES 179:171
`define DN_JOB_TAPS 188:180
`define DN_JOB_DEPTHS 197:189
`define DN_JOB_XS 207:198
`define DN_JOB_YS 221:208
`define DN_JOB_BASE 239:222
`define DN_JOB_GROUP_STEP 257:240
`define DN_JOB_DEPTH_STEP 275:258
`define DN_JOB_OUT_BASE 293:276
`define DN_JOB_OUT_GROUP_STEP 311:294
`define DN_JOB_OUT_X_STEP 329:312
`define DN_JOB_OUT_Y_STEP 347:330
`define DN_JOB_ROW 367:348
`define DN_JOB_COLUMN 387:368
`define DN_JOB_ROW_LIMIT 407:388
`define DN_JOB_COLUMN_LIMIT 427:408
`define DN_JOB_LINE_STEP 447:428
`define DN_JOB_TAP_STEP 467:448
`define DN_JOB_X_STEP 487:468
`define DN_JOB_Y_STEP 507:488
`define DN_JOB_TABLE 509:508
`define DN_JOB_RESERVED 511:510

`define DN_FEED_RUN 3'd0
`define DN_FEED_BYTES 3'd1
`define DN_FEED_CHANNEL 3'd2
`define DN_FEED_RING5 3'd3
`define DN_FEED_RING7 3'd4
`define DN_FEED_RING9 3'd5
`define DN_FEED_DEPTHWISE 3'd6
`define DN_FEED_PRODUCT 3'd7

`define DN_REDUCE_EACH 3'd0
`define DN_REDUCE_MAX 3'd1
`define DN_REDUCE_NT 3'd2
`define DN_REDUCE_PAIR 3'd3
`define DN_REDUCE_ALL 3'd4
`define DN_REDUCE_FOLD 3'd5

`define DN_PAIRS_NONE 2'd0
`define DN_PAIRS_OF8 2'd1
`define DN_PAIRS_OF16 2'd2

// What an NT does with its elements' sums
`define DN_NT_EACH 2'd0
`define DN_NT_SUM 2'd1
`define DN_NT_MAX 2'd2
`define DN_NT_FOLD 2'd3

// Why a run stopped
`define DN_ERROR_NONE 4'd0
`define DN_ERROR_BAD_HEADER 4'd1
`define DN_ERROR_BAD_CONFIG 4'd2
`define DN_ERROR_ILLEGAL_INSTRUCTION 4'd3
`define DN_ERROR_READ_ERROR 4'd4
`define DN_ERROR_WRITE_ERROR 4'd5
`define DN_ERROR_TIMEOUT 4'd6
`define DN_ERROR_OUT_OF_BOUNDS 4'd7
`define DN_ERROR_ABORTED 4'd8
`define DN_ERROR_PROTOCOL_ERROR 4'd9

`endif
