/* From a picture to the boxes of its faces, with UltraFace (version-RFB-320.onnx).
 * docs/guide/firmware.md says how to run it on the simulated SoC.
 *
 * The network gives two logits and four offsets for each of 4,420 anchors. The logits are compared
 * in integers, and only an anchor that passes has its box worked out in floating point. */
#include <math.h>
#include <stdio.h>

#include "board.h"
#include "network.h"

enum { SLEEPS = 1, LEVELS = 4, MOST_BOXES = 256 };
enum { HEIGHT = NETWORK_INPUT_HEIGHT, WIDTH = NETWORK_INPUT_WIDTH, COLOURS = 3 };

static const float LEAST_SCORE = 0.7f, MOST_OVERLAP = 0.3f;
/* From the model's training: the sides of each level's anchors, and the units of an offset. */
static const uint16_t ANCHOR_PIXELS[LEVELS][3] = {{10, 16, 24}, {32, 48}, {64, 96}, {128, 192, 256}};
static const float CENTRE_UNIT = 0.1f, SIZE_UNIT = 0.2f;

/* In shares of the picture's width and height. */
struct box {
    float score, left, top, right, bottom;
};

static struct box boxes[MOST_BOXES]; /* The best first. */
static uint32_t box_count;

static void keep(struct box box) {
    uint32_t at = box_count < MOST_BOXES ? box_count++ : MOST_BOXES;
    for (; at && boxes[at - 1].score < box.score; --at)
        if (at < MOST_BOXES) boxes[at] = boxes[at - 1];
    if (at < MOST_BOXES) boxes[at] = box;
}

static struct box decode(const uint8_t *output, uint32_t level, uint32_t y, uint32_t x,
                         uint32_t anchor, float logit) {
    const struct network_head *head = &network_heads[LEVELS + level];
    float offset[4];
    for (uint32_t i = 0; i < 4; ++i)
        offset[i] = network_to_real(head, network_fixed(head, output, y, x, 4 * anchor + i));
    const float side = ANCHOR_PIXELS[level][anchor];
    const float width = fminf(side / WIDTH, 1), height = fminf(side / HEIGHT, 1);
    const float across = (x + 0.5f) / head->width + offset[0] * CENTRE_UNIT * width;
    const float down = (y + 0.5f) / head->height + offset[1] * CENTRE_UNIT * height;
    const float half_width = width * expf(offset[2] * SIZE_UNIT) / 2;
    const float half_height = height * expf(offset[3] * SIZE_UNIT) / 2;
    return (struct box){1 / (1 + expf(-logit)), across - half_width, down - half_height,
                        across + half_width, down + half_height};
}

/* A softmax of two is over a score just if their difference is over that score's logit. */
static void find_boxes(const uint8_t *output, uint32_t level) {
    const struct network_head *head = &network_heads[level];
    const int64_t least = network_to_fixed(head, logf(LEAST_SCORE / (1 - LEAST_SCORE)));
    for (uint32_t y = 0; y < head->height; ++y)
        for (uint32_t x = 0; x < head->width; ++x)
            for (uint32_t anchor = 0; anchor < head->channels / 2; ++anchor) {
                const int64_t lead = network_fixed(head, output, y, x, 2 * anchor + 1) -
                                     network_fixed(head, output, y, x, 2 * anchor);
                if (lead > least)
                    keep(decode(output, level, y, x, anchor, network_to_real(head, lead)));
            }
}

static float area(float left, float top, float right, float bottom) {
    return left < right && top < bottom ? (right - left) * (bottom - top) : 0;
}

static bool overlap(const struct box *a, const struct box *b) {
    const float shared = area(fmaxf(a->left, b->left), fmaxf(a->top, b->top),
                              fminf(a->right, b->right), fminf(a->bottom, b->bottom));
    const float both = area(a->left, a->top, a->right, a->bottom) +
                       area(b->left, b->top, b->right, b->bottom);
    return shared > MOST_OVERLAP * (both - shared);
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

int main(void) {
    struct dn_network network = board_network();
    if (dn_open(&network) != DN_OK) return 1;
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
            printf("  face %d%% from (%d, %d) to (%d, %d)\n", (int)(100 * box->score),
                   (int)(WIDTH * box->left), (int)(HEIGHT * box->top), (int)(WIDTH * box->right),
                   (int)(HEIGHT * box->bottom));
    }
    return 0;
}
