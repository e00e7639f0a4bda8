/* The grid of beams and delays that a report's stages name. tf_edn/models/codecs/nr/codec.py gives the formulas.
 *
 * Here the lanes hold beams. A place is one delay and one vector of beams, and a channel one polarisation of a layer.
 */

#define POWER_SCALE 90.f
#define POWER_FLOOR 0.015f
#define CORRECTION_SCALE 0.3f
#define LARGEST_LOG 12.f
#define TINY 1e-6f

typedef struct {
    const tfedn_station *station;
    const float *weights; /* of each layer */
    int vectors, places;
    pair *values;        /* [places][channels] */
    lanes *shape, *cost; /* [places][channels] */
    real_matrix inputs;  /* [places, 4 channels + units]: the logarithms of the powers, then the memory */

    /* Scratch. */
    real_matrix hidden, outputs;
    lanes *powers, *blurred; /* [places][2 channels] */
    pair *change;            /* [places][channels] */
} grid;

static grid take_grid(const tfedn_station *station, tfedn_workspace *workspace, const float *weights) {
    const codec *c = &station->codec;
    grid g = {.station = station, .weights = weights, .vectors = c->padded_beams / WIDTH};
    size_t entries = (size_t)(g.places = DELAYS * g.vectors) * c->channels;
    g.values = TAKE(workspace, pair, entries), g.change = TAKE(workspace, pair, entries);
    g.shape = TAKE(workspace, lanes, entries), g.cost = TAKE(workspace, lanes, entries);
    g.powers = TAKE(workspace, lanes, 2 * entries), g.blurred = TAKE(workspace, lanes, 2 * entries);
    g.inputs = take_real_matrix(workspace, g.places, 4 * c->channels + c->units);
    g.hidden = take_real_matrix(workspace, g.places, c->units);
    g.outputs = take_real_matrix(workspace, g.places, (2 + GATES) * c->channels);
    return g;
}

/* One vector of a row of a table [rows][padded beams], and the same where two rows make a complex one. */
INLINE lanes beams_of(const grid *g, const float *table, size_t row, int vector) {
    lanes values;
    memcpy(&values, table + (row * g->vectors + vector) * WIDTH, sizeof values);
    return values;
}

INLINE pair complex_beams_of(const grid *g, const float *table, size_t row, int vector) {
    return (pair){beams_of(g, table, 2 * row, vector), beams_of(g, table, 2 * row + 1, vector)};
}

/* out = filter^T in along the delays, for arrays [places][2 channels]. */
static void filter_delays(const grid *g, lanes *out, lanes *in, const float *filter) {
    int length = g->vectors * 2 * g->station->codec.channels;
    EACH(i, DELAYS * length) out[i] = all(0);
    add_product((view){out, 1, length}, (view){in, 1, length}, length, filter, DELAYS, DELAYS);
}

/* The mean over all beams and delays of each of a matrix's `count` columns from `first` on. */
static void mean_over_places(const grid *g, real_matrix m, int first, int count, float *mean) {
    int beams = g->station->codec.beams;
    mask lane;
    EACH(i, WIDTH) lane[i] = i;
    EACH(i, count) {
        lanes sum = {0};
        EACH(v, g->vectors)
            EACH(d, DELAYS) sum += where(lane + v * WIDTH < beams, ROW(m, d * g->vectors + v)[first + i], all(0));
        mean[i] = lane_sum(sum) / (DELAYS * beams);
    }
}

/* The first inputs: the power of each entry, and its blurs over beams, delays and both. */
static void read_powers(grid *g) {
    const codec *c = &g->station->codec;
    int channels = c->channels, both = 2 * channels;
    EACH(place, g->places)
        EACH(i, channels) g->powers[place * both + i] = POWER_SCALE * squared(g->values[place * channels + i]);
    EACH(d, DELAYS)
        EACH(v, g->vectors)
            EACH(i, channels) {
                lanes *powers = g->powers + d * g->vectors * both + i, sum = {0};
                for (unsigned beam = 0; beam < (unsigned)c->beams; beam++)
                    sum += powers[beam / WIDTH * both][beam % WIDTH] * beams_of(g, c->beam_blur, beam, v);
                powers[v * both + channels] = sum;
            }
    filter_delays(g, g->blurred, g->powers, c->delay_blur);
    EACH(place, g->places)
        EACH(i, both) {
            ROW(g->inputs, place)[i] = logarithm(g->powers[place * both + i] + POWER_FLOOR);
            ROW(g->inputs, place)[both + i] = logarithm(g->blurred[place * both + i] + POWER_FLOOR);
        }
}

static void rectify(view values, int rows, int columns) {
    EACH(r, rows)
        EACH(i, columns) values.at[r * values.row + i] = larger(values.at[r * values.row + i], all(0));
}

/* From g->inputs to the new memory and g->outputs. */
static void run_context_network(grid *g, int depth) {
    const codec *c = &g->station->codec;
    int units = c->units, outputs = g->outputs.columns, logs = 4 * c->channels, known = units + c->layers + 2;
    view hidden = rows_of(g->hidden), memory = {g->inputs.at + logs, g->inputs.pitch, 1};
    EACH(d, DELAYS)
        EACH(v, g->vectors)
            EACH(i, units) ROW(g->hidden, d * g->vectors + v)[i] = beams_of(g, c->places, d * units + i, v);
    add_product(hidden, rows_of(g->inputs), g->places, c->read, logs + units, units);
    rectify(hidden, g->places, units);

    float overall[known], bias[units + outputs];
    mean_over_places(g, g->hidden, 0, units, overall);
    EACH(layer, c->layers) overall[units + layer] = g->weights[layer];
    EACH(i, 2) overall[units + c->layers + i] = g->station->band_figures[i];
    EACH(i, units + outputs) bias[i] = 0;
    add_plain_product(bias, overall, c->overall + (size_t)depth * known * (units + outputs), known, units + outputs);

    EACH(place, g->places) {
        EACH(i, units) ROW(g->inputs, place)[logs + i] = all(bias[i]);
        EACH(i, outputs) ROW(g->outputs, place)[i] = all(bias[units + i]);
    }
    add_product(memory, hidden, g->places, c->mix, units, units);
    rectify(memory, g->places, units);
    add_product(rows_of(g->outputs), memory, g->places, c->write + (size_t)depth * units * outputs, units, outputs);
}

/* The network's view after `depth` passes: it sets the shape and the cost, and corrects the grid. */
static void look(grid *g, int depth) {
    const codec *c = &g->station->codec;
    int channels = c->channels;
    read_powers(g);
    run_context_network(g, depth);
    EACH(entry, g->places * channels) g->change[entry] = (pair){0};
    EACH(gate, GATES) {
        const pair *neighbours = gate ? (pair *)g->blurred : g->values;
        if (gate) filter_delays(g, g->blurred, (lanes *)g->values, c->filters + (gate - 1) * DELAYS * DELAYS);
        EACH(place, g->places)
            EACH(i, channels) {
                int entry = place * channels + i;
                g->change[entry] =
                    plus_scaled(g->change[entry], neighbours[entry], ROW(g->outputs, place)[(2 + gate) * channels + i]);
            }
    }
    EACH(i, channels)
        EACH(d, DELAYS)
            EACH(v, g->vectors) {
                int place = d * g->vectors + v, entry = place * channels + i;
                float resolved = g->station->resolved[d];
                lanes factors[2];
                EACH(k, 2) {
                    lanes log_factor =
                        ROW(g->outputs, place)[k * channels + i] + beams_of(g, c->prior, (2 * d + k) * channels + i, v);
                    factors[k] = exponential(smaller(log_factor, all(LARGEST_LOG)));
                }
                lanes shape = g->shape[entry] = factors[0] * (resolved * g->weights[i % c->layers]);
                g->cost[entry] = factors[1] * shape * shape;
                g->values[entry] = plus_scaled(g->values[entry], g->change[entry], all(CORRECTION_SCALE * resolved));
            }
}

/* Adds the atom that `field` names, as stage number `stage` of pass `depth`. */
static void add_stage(grid *g, int depth, int stage, int field) {
    static const float cosines[PHASES] = {1, 0.70710678f, 0, -0.70710678f, -1, -0.70710678f, 0, 0.70710678f};
    const codec *c = &g->station->codec;
    int channels = c->channels, phase = field % PHASES, vector = depth * SPATIAL + field / PHASES / DELAY_VECTORS;
    const float *re = c->delays + (stage * DELAY_VECTORS + field / PHASES % DELAY_VECTORS) * 2 * DELAYS,
                *im = re + DELAYS;
    lanes cost = {0};
    EACH(v, g->vectors)
        EACH(i, channels) {
            lanes over_delays = {0};
            EACH(d, DELAYS) over_delays += (re[d] * re[d] + im[d] * im[d]) * g->cost[(d * g->vectors + v) * channels + i];
            cost += over_delays * squared(complex_beams_of(g, c->spatial, (size_t)vector * channels + i, v));
        }
    float size = c->sizes[vector] / sqrtf(lane_sum(cost) + TINY);
    pair turn = {all(size * cosines[phase]), all(size * cosines[(phase + 6) % PHASES])};
    EACH(v, g->vectors)
        EACH(i, channels) {
            pair spatial =
                plus_product((pair){0}, turn, complex_beams_of(g, c->spatial, (size_t)vector * channels + i, v));
            EACH(d, DELAYS) {
                int entry = (d * g->vectors + v) * channels + i;
                g->values[entry] =
                    plus_product(g->values[entry], scaled(spatial, g->shape[entry]), (pair){all(re[d]), all(im[d])});
            }
        }
}

/* The grid of an `opening` and the `fields` of its `stages`. */
static void build_grid(grid *g, int opening, const int32_t *fields, int stages) {
    const codec *c = &g->station->codec;
    EACH(entry, g->places * c->channels) g->values[entry] = (pair){0};
    EACH(place, g->places)
        EACH(i, c->units) ROW(g->inputs, place)[4 * c->channels + i] = all(0);
    EACH(v, g->vectors)
        EACH(i, c->channels) {
            pair first = complex_beams_of(g, c->openings, opening * c->channels + i, v);
            g->values[(DELAYS / 2 * g->vectors + v) * c->channels + i] = scaled(first, all(g->weights[i % c->layers]));
        }
    look(g, 0);
    for (int depth = 0, stage = 0; stage < stages; depth++) {
        for (; stage < stages && stage < c->pass_ends[depth]; stage++) add_stage(g, depth, stage, fields[stage]);
        look(g, depth + 1);
    }
}
