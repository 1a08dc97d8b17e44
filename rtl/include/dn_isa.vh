// The program format: bit ranges of every field, and the codes they hold. docs/design/program.md
// says what each means, and a test holds dn_models/isa.py to this file.
`ifndef DN_ISA_VH
`define DN_ISA_VH

`define DN_PROGRAM_MAGIC 16'h4e44
`define DN_PROGRAM_VERSION 8'd3

// Beat 0 of a program
`define DN_HEADER_MAGIC 15:0
`define DN_HEADER_VERSION 23:16
`define DN_HEADER_CONFIG 79:24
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
`define DN_TRANSFER_RESERVED 127:116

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
`define DN_BITS_BODY 507:20
`define DN_BITS_LOOPS 506:120

`define DN_JOB_GAP 19:16
`define DN_JOB_FEED 22:20
`define DN_JOB_REDUCE 25:23
`define DN_JOB_SHIFT 27:26
`define DN_JOB_WIDE 28:28
`define DN_JOB_USE_TABLE 29:29
`define DN_JOB_OUTBOUND 30:30
`define DN_JOB_PAIRS 32:31
`define DN_JOB_PAD 40:33
`define DN_JOB_LOW 48:41
`define DN_JOB_HIGH 56:49
`define DN_JOB_OFFSETS 77:57
`define DN_JOB_MASK 109:78
`define DN_JOB_SPAN 117:110
`define DN_JOB_NARROW 119:118
`define DN_JOB_RESUME 120:120
`define DN_JOB_FINISH 121:121
`define DN_JOB_KEEP 122:122
`define DN_JOB_HOLD 123:123
`define DN_JOB_PARTS 125:124
`define DN_JOB_POOL_ROWS 129:126
`define DN_JOB_FILL 133:130
`define DN_JOB_SKIP 137:134
`define DN_JOB_W_ROW 149:138
`define DN_JOB_PARAM_ROW 159:150
`define DN_JOB_GROUPS 169:160
`define DN_JOB_LINES 178:170
`define DN_JOB_TAPS 187:179
`define DN_JOB_DEPTHS 196:188
`define DN_JOB_XS 206:197
`define DN_JOB_YS 220:207
`define DN_JOB_BASE 238:221
`define DN_JOB_GROUP_STEP 256:239
`define DN_JOB_DEPTH_STEP 274:257
`define DN_JOB_OUT_BASE 292:275
`define DN_JOB_OUT_GROUP_STEP 310:293
`define DN_JOB_OUT_X_STEP 328:311
`define DN_JOB_OUT_Y_STEP 346:329
`define DN_JOB_ROW 366:347
`define DN_JOB_COLUMN 386:367
`define DN_JOB_ROW_LIMIT 406:387
`define DN_JOB_COLUMN_LIMIT 426:407
`define DN_JOB_LINE_STEP 446:427
`define DN_JOB_TAP_STEP 466:447
`define DN_JOB_X_STEP 486:467
`define DN_JOB_Y_STEP 506:487
`define DN_JOB_TABLE 507:507
`define DN_JOB_RESERVED 511:508

`define DN_FEED_RUN 3'd0
`define DN_FEED_BYTES 3'd1
`define DN_FEED_CHANNEL 3'd2
`define DN_FEED_RING5 3'd3
`define DN_FEED_RING7 3'd4
`define DN_FEED_RING9 3'd5
`define DN_FEED_DEPTHWISE 3'd6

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
