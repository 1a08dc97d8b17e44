/* From a picture to the boxes of its faces, with UltraFace (version-RFB-320.onnx).
 * docs/guide/firmware.md says how to run it on the simulated SoC.
 *
 * The network gives two logits and four offsets for each of 4,420 anchors. Only an anchor whose
 * logits pass has its box worked out. All that is in integers, since a box in soft floating point
 * would take this processor a twentieth as long as the whole network. */
#include <math.h>
#include <stdio.h>

#include "board.h"
#include "network.h"

enum { SLEEPS = 1, LEVELS = 4, MOST_BOXES = 256, MOST_OVERLAP_PERCENT = 30 };
enum { HEIGHT = NETWORK_INPUT_HEIGHT, WIDTH = NETWORK_INPUT_WIDTH, COLOURS = 3 };
enum { ONE = 4096 }; /* Logits, offsets and pixels are counted in these parts. */

static const float LEAST_SCORE = 0.7f;
/* From the model's training: the sides of each level's anchors, and what divides an offset. */
static const int32_t ANCHOR_PIXELS[LEVELS][3] = {{10, 16, 24}, {32, 48}, {64, 96}, {128, 192, 256}};
enum { CENTRE_DIVISOR = 10, SIZE_DIVISOR = 5 };

/* A level has a head of logits and one of offsets. The numbers are in those heads' fixed points. */
static struct level {
    const struct network_head *logits, *offsets;
    int64_t least_logit, logit_part, offset_part;
} levels[LEVELS];

struct span {
    int32_t low, high;
};

static struct box {
    int32_t logit;
    struct span across, down;
} boxes[MOST_BOXES]; /* The best first. */
static uint32_t box_count;

static void set_up_levels(void) {
    for (uint32_t i = 0; i < LEVELS; ++i) {
        const struct network_head *logits = &network_heads[i], *offsets = logits + LEVELS;
        levels[i] = (struct level){
            logits, offsets, network_to_fixed(logits, logf(LEAST_SCORE / (1 - LEAST_SCORE))),
            network_to_fixed(logits, 1.0f / ONE), network_to_fixed(offsets, 1.0f / ONE)};
    }
}

static int32_t least(int32_t a, int32_t b) { return a < b ? a : b; }
static int32_t most(int32_t a, int32_t b) { return a > b ? a : b; }

/* As (1 + x / 1024) to the power of 1024. A box is at most e^4 times its anchor. */
static int32_t exponential(int32_t x) {
    const int64_t one = (int64_t)ONE * ONE;
    int64_t power = one + most(least(x, 4 * ONE), -4 * ONE) * (ONE / 1024);
    for (uint32_t i = 0; i < 10; ++i) power = power * power / one;
    return (int32_t)(power / ONE);
}

/* A box along one axis, which has so many `cells` and `pixels`. */
static struct span span_of(int32_t cell, int32_t cells, int32_t pixels, int32_t anchor_pixels,
                           int32_t centre_offset, int32_t size_offset) {
    const int32_t side = least(anchor_pixels, pixels);
    const int32_t centre = (2 * cell + 1) * pixels * (ONE / 2) / cells +
                           centre_offset * side / CENTRE_DIVISOR;
    const int32_t half = side * exponential(size_offset / SIZE_DIVISOR) / 2;
    return (struct span){centre - half, centre + half};
}

/* A softmax of two is the sigmoid of their difference. */
static inline int64_t logit_of(const struct network_head *head, const uint8_t *output, uint32_t y,
                               uint32_t x, uint32_t anchor) {
    return network_fixed(head, output, y, x, 2 * anchor + 1) -
           network_fixed(head, output, y, x, 2 * anchor);
}

static struct box decode(const uint8_t *output, uint32_t number, uint32_t y, uint32_t x,
                         uint32_t anchor) {
    const struct level *level = &levels[number];
    const struct network_head *head = level->offsets;
    const int32_t side = ANCHOR_PIXELS[number][anchor];
    int32_t offset[4];
    for (uint32_t i = 0; i < 4; ++i)
        offset[i] = network_fixed(head, output, y, x, 4 * anchor + i) / level->offset_part;
    return (struct box){logit_of(level->logits, output, y, x, anchor) / level->logit_part,
                        span_of(x, head->width, WIDTH, side, offset[0], offset[2]),
                        span_of(y, head->height, HEIGHT, side, offset[1], offset[3])};
}

static void keep(struct box box) {
    uint32_t at = box_count < MOST_BOXES ? box_count++ : MOST_BOXES;
    for (; at && boxes[at - 1].logit < box.logit; --at)
        if (at < MOST_BOXES) boxes[at] = boxes[at - 1];
    if (at < MOST_BOXES) boxes[at] = box;
}

/* The first column from x on that passes, or else the width. Most of the time goes here, and as a
 * function of its own it has registers enough for all that it needs. */
static __attribute__((noinline)) uint32_t next_face(const struct level *level, const uint8_t *output,
                                                    uint32_t y, uint32_t x, uint32_t anchor) {
    const struct network_head *head = level->logits;
    while (x < head->width && logit_of(head, output, y, x, anchor) <= level->least_logit) ++x;
    return x;
}

static void find_boxes(const uint8_t *output, uint32_t number) {
    const struct network_head *head = levels[number].logits;
    for (uint32_t y = 0; y < head->height; ++y)
        for (uint32_t anchor = 0; anchor < head->channels / 2; ++anchor)
            for (uint32_t x = 0; (x = next_face(&levels[number], output, y, x, anchor)) < head->width; ++x)
                keep(decode(output, number, y, x, anchor));
}

static int64_t shared_length(struct span a, struct span b) {
    return most(least(a.high, b.high) - most(a.low, b.low), 0);
}

static int64_t shared_area(const struct box *a, const struct box *b) {
    return shared_length(a->across, b->across) * shared_length(a->down, b->down);
}

static bool overlap(const struct box *a, const struct box *b) {
    const int64_t shared = shared_area(a, b), either = shared_area(a, a) + shared_area(b, b) - shared;
    return 100 * shared > MOST_OVERLAP_PERCENT * either;
}

static void drop_overlapping_boxes(void) {
    uint32_t kept = 0;
    for (uint32_t i = 0; i < box_count; ++i) {
        uint32_t better = 0;
        while (better < kept && !overlap(&boxes[better], &boxes[i])) ++better;
        if (better == kept) boxes[kept++] = boxes[i];
    }
    box_count = kept;
}

/* In place of a camera: the samples that are built in have one colour after another. */
static uint8_t *take_picture(uint32_t number) {
    static uint8_t frame[HEIGHT * WIDTH][COLOURS] __attribute__((aligned(32)));
    const uint8_t *planes = board_samples + number * NETWORK_INPUT_VALUES;
    for (uint32_t i = 0; i < HEIGHT * WIDTH; ++i)
        for (uint32_t c = 0; c < COLOURS; ++c) frame[i][c] = planes[c * HEIGHT * WIDTH + i];
    return &frame[0][0];
}

static long rounded(int32_t parts) { return lroundf((float)parts / ONE); }

int main(void) {
    struct dn_network network = board_network();
    if (dn_open(&network) != DN_OK) return 1;
    set_up_levels();
    for (uint32_t number = 0; number < BOARD_SAMPLES; ++number) {
        const uint8_t *frame = take_picture(number);
        const uint32_t start = board_clocks();
        if (NETWORK_PIXELS_IN_PLACE) network.input = board_shared(frame);
        else network_pack_pixels(frame, WIDTH * COLOURS, network.input);
        if (dn_run(&network, SLEEPS) != DN_OK) return 1;
        box_count = 0;
        for (uint32_t level = 0; level < LEVELS; ++level) find_boxes(network.output, level);
        drop_overlapping_boxes();
        const uint32_t all = board_clocks() - start, theirs = dn_read_status(&network.device).clocks;

        printf("picture %lu: %lu clocks in the accelerator, %lu in the processor\n", number, theirs,
               all - theirs);
        for (const struct box *box = boxes; box < boxes + box_count; ++box)
            printf("  face %d%% from (%ld, %ld) to (%ld, %ld)\n",
                   (int)(100 / (1 + expf((float)-box->logit / ONE))), rounded(box->across.low),
                   rounded(box->down.low), rounded(box->across.high), rounded(box->down.high));
    }
    return 0;
}
