/* What the kernel's files share, and its callers do not see. */
#ifndef TFEDN_INTERNAL_H
#define TFEDN_INTERNAL_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "tfedn.h"

enum { ALIGNMENT = 64, WIDEST = 16, AXES = 3, MAX_LAYERS = 4, MAX_SUBBANDS = 19, MAX_ROUNDS = 64, MAX_STAGES = 128 };
/* What the base station's networks read. */
enum { CONTEXT = 4, INITIAL_FIGURES = 3, ROUND_FIGURES = 6, LINK_FIGURES = 8 };
/* The codec's fixed sizes, its header's fields, and what its last network gives for each layer. */
enum { DELAYS = 13, SPATIAL = 128, DELAY_VECTORS = 8, PHASES = 8, PHASE_BITS = 3, STAGE_BITS = 13, GATES = 3 };
enum { LEVELS = 3 }; /* a report's gain, error and length */
enum { GAIN, ERROR, RANK, ANCHOR, OPENING, HEADER };
enum { FADING, LOG_RATIO, LOG_MIX, CONTEXTS = LOG_MIX + 4, LAYER_OUTPUTS = CONTEXTS + 2 * CONTEXT };

typedef struct {
    int inputs, units, outputs;
    const float *read;  /* [inputs + 1][units], with the bias last */
    const float *write; /* [units + 1][outputs] */
} network;

/* How a stream's figures give its power and its dual. */
typedef struct {
    const float *exponents; /* [figures][2] */
    network correction;
} allocation;

/* read_codec in weights.c gives each table's shape. */
typedef struct {
    int header[HEADER], passes, stages;
    int pass_ends[MAX_STAGES];
    int layers; /* rounded up to whole pairs */
    int beams, padded_beams, channels, units, features;
    float usual_bits, lowest_gain, gain_step, lowest_error, error_step, error_slope, weight_slope;
    const float *layer_weights, *basis, *anchors, *openings, *spatial, *delays, *sizes;
    const float *beam_blur, *delay_blur, *filters, *prior, *places, *read, *mix, *write, *overall;
    const float *usual_level, *read_report, *read_subband, *write_layer, *blur, *drift;
} codec;

typedef struct {
    const char *name;
    int width; /* the subbands in one block */
    tfedn_status (*decode_report)(tfedn_state *, tfedn_workspace *, const int32_t *, int, int);
    void (*write_channel)(const tfedn_state *, float *);
    tfedn_status (*run_slot)(const tfedn_station *, tfedn_workspace *, const tfedn_slot *, float *,
                             const tfedn_result *);
    tfedn_status (*zero_force)(const tfedn_station *, tfedn_workspace *, int, float *, float *);
} instruction_set;

extern const instruction_set tfedn_avx512, tfedn_avx2, tfedn_generic;

struct tfedn_station {
    const instruction_set *instructions;
    int subbands, blocks;
    float *shares;      /* [blocks][width]: of the band's resource blocks */
    float *from_delays; /* [blocks][DELAYS][2][width], in the same allocation */
    float resolved[DELAYS], band_figures[2];

    float *file; /* which the pointers below point into */
    int shape[AXES], ports, antennas, layers;
    int usual_streams, shortlisted, rounds, selection_rounds, steps;
    float error_tilt, full_unevenness, least_power, least_rate, staleness_spread;
    const float *dft[AXES];    /* complex [size][size], symmetric */
    const float *step_lengths; /* [steps] */
    allocation allocations[1 + MAX_ROUNDS];
    network link;
    codec codec;
};

struct tfedn_state {
    const tfedn_station *station;
    int rank;
    float log_error;
    float *drift;
    /* [blocks][L][the mean's N pairs, N variances, both contexts][width]. Spare lanes repeat the last subband. */
    float *values;
};

/* Every call takes the same buffers in the same order, and enlarges those that are too small. */
struct tfedn_workspace {
    struct {
        void *memory;
        size_t size;
    } *buffers;
    int count, taken;
    bool exhausted;
};

#define TAKE(workspace, type, count) ((type *)tfedn_take(workspace, sizeof(type) * (count)))
void *tfedn_take(tfedn_workspace *workspace, size_t size);
void *tfedn_allocate(size_t size);
tfedn_status tfedn_read_weights(tfedn_station *station, const void *file, size_t size);

static inline void restart(tfedn_workspace *workspace) { workspace->taken = 0, workspace->exhausted = false; }

static inline size_t layer_offset(const tfedn_station *station, int block, int layer) {
    return (size_t)(block * station->layers + layer) * (3 * station->ports + 2 * CONTEXT) *
           station->instructions->width;
}

static inline float staleness_of(const tfedn_slot *slot, int user) {
    return slot->staleness ? slot->staleness[user] : 0;
}

static inline int subbands_in(const tfedn_station *station, int block) {
    int width = station->instructions->width, left = station->subbands - block * width;
    return left < width ? left : width;
}

#endif
