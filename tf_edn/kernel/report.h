/* From a report's fields to a user's state. tf_edn/models/codecs/nr/decoder.py gives the formulas. */

/* The report's layers in one block of subbands. */
typedef struct {
    matrix unit; /* [layers, N]: orthonormal rows in beamspace */
    lanes energy[MAX_LAYERS], outputs[MAX_LAYERS][LAYER_OUTPUTS];
} reported;

INLINE pair complex_at(const float *table, size_t index) {
    return (pair){all(table[2 * index]), all(table[2 * index + 1])};
}

/* The grid's layers in the subbands of one block, as rows of polarisations x beams. */
static void to_subbands(const grid *g, int block, matrix rows) {
    const codec *c = &g->station->codec;
    const pair *turns = (const pair *)g->station->from_delays + block * DELAYS;
    int polarisations = c->channels / c->layers;
    EACH(layer, c->layers)
        EACH(polarisation, polarisations)
            EACH(beam, c->beams) {
                pair sum = {0};
                EACH(d, DELAYS) {
                    const pair *entry =
                        &g->values[(d * g->vectors + beam / WIDTH) * c->channels + polarisation * c->layers + layer];
                    sum =
                        plus_product(sum, turns[d], (pair){all(entry->re[beam % WIDTH]), all(entry->im[beam % WIDTH])});
                }
                ROW(rows, layer)[beam * polarisations + polarisation] = sum;
            }
}

/* Each pair of rows becomes its two right singular vectors, once the earlier pairs are projected out. */
static void principal(matrix rows, lanes *energies) {
    int length = rows.columns;
    for (int top = 0; top < rows.rows; top += 2) {
        pair *first = ROW(rows, top), *second = ROW(rows, top + 1);
        EACH(i, 2)
            EACH(earlier, top) {
                pair *row = ROW(rows, top + i), along = scaled(inner(row, ROW(rows, earlier), length), all(-1));
                EACH(n, length) row[n] = plus_product(row[n], along, ROW(rows, earlier)[n]);
            }
        pair cross = inner(first, second, length);
        lanes straight = (energy(first, length) - energy(second, length)) / 2;
        straight += root(straight * straight + squared(cross) + TINY * TINY);
        lanes unit = 1 / root(straight * straight + squared(cross) + TINY * TINY * TINY);
        straight *= unit, cross = scaled(cross, unit);
        EACH(n, length) {
            pair a = first[n], b = second[n];
            first[n] = plus_product(scaled(a, straight), cross, b);
            second[n] = plus_product(scaled(b, straight), (pair){-cross.re, cross.im}, a);
        }
        for (int i = top; i < top + 2; i++) {
            energies[i] = energy(ROW(rows, i), length) + TINY * TINY;
            lanes scale = 1 / root(energies[i]);
            EACH(n, length) ROW(rows, i)[n] = scaled(ROW(rows, i)[n], scale);
        }
    }
}

/* From the frame of an `anchor` to the base station's beamspace. */
static void leave_frame(const tfedn_station *station, matrix rows, int anchor, matrix result) {
    int ports = station->ports;
    for (int top = 0; top < rows.rows; top += 2) EACH(n, ports) {
            pair sum[2] = {0}, ramp = complex_at(station->codec.anchors, (size_t)anchor * ports + n);
            EACH(k, rows.columns)
                EACH(i, 2)
                    sum[i] =
                        plus_product(sum[i], ROW(rows, top + i)[k], complex_at(station->codec.basis, k * ports + n));
            EACH(i, 2) ROW(result, top + i)[n] = plus_product((pair){0}, sum[i], ramp);
        }
    transform_rows(station, result, false);
}

/* The network's outputs for each layer and subband, from the `level`, the grid and each layer's `usual` energy. */
static void read_layers(const grid *g, const float *level, const float *usual, reported *blocks) {
    const tfedn_station *station = g->station;
    const codec *c = &station->codec;
    int layers = c->layers, width = layers * c->features, count = 5 + 2 * layers + c->units;
    float inputs[count], common[width];
    EACH(i, LEVELS) inputs[i] = (level[i] - c->usual_level[i]) * (i ? 1 : 0.4f);
    EACH(i, 2) inputs[3 + i] = station->band_figures[i];
    EACH(layer, layers) inputs[5 + layer] = g->weights[layer], inputs[5 + layers + layer] = logf(usual[layer] / usual[0]) / 2;
    mean_over_places(g, g->inputs, 4 * c->channels, c->units, inputs + 5 + 2 * layers);
    EACH(i, width) common[i] = c->read_report[count * width + i];
    add_plain_product(common, inputs, c->read_report, count, width);
    EACH(block, station->blocks) {
        lanes logs[MAX_LAYERS], features[layers][c->features + LEVELS];
        EACH(layer, layers) logs[layer] = logarithm(blocks[block].energy[layer] / usual[layer]);
        EACH(i, width) {
            lanes sum = all(common[i]);
            EACH(layer, layers) sum += logs[layer] * c->read_subband[layer * width + i];
            features[i / c->features][i % c->features] = hyperbolic_tangent(sum);
        }
        EACH(layer, layers)
            EACH(i, LEVELS) features[layer][c->features + i] = all(inputs[i]);
        dense(blocks[block].outputs[0], features[0], layers, c->write_layer, c->features + LEVELS, LAYER_OUTPUTS);
    }
}

/* The shapes [3][N] of the errors that all subbands share: the band's spectrum and its root, both blurred, and flat. */
static void common_errors(const tfedn_station *station, const reported *blocks, const float *usual, float *shapes) {
    int ports = station->ports, layers = station->codec.layers;
    const float *blur = station->codec.blur;
    float total = 0, spectrum[ports], roots[ports];
    EACH(layer, layers) total += usual[layer];
    EACH(n, ports) {
        lanes sum = {0};
        EACH(block, station->blocks)
            EACH(layer, layers)
                sum += band_shares(station, block) * blocks[block].energy[layer] *
                       squared(ROW(blocks[block].unit, layer)[n]);
        spectrum[n] = lane_sum(sum) / total, roots[n] = sqrtf(spectrum[n] + TINY);
        shapes[n] = shapes[ports + n] = 0, shapes[2 * ports + n] = blur[3 * ports * ports + n];
    }
    add_plain_product(shapes, spectrum, blur + ports * ports, ports, ports);
    add_plain_product(shapes + ports, roots, blur + 2 * ports * ports, ports, ports);
}

/* Returns the sum of all of the state's powers. */
static float fill_state(tfedn_state *state, const reported *blocks, const float *weights, const float *level,
                        const float *shapes) {
    const tfedn_station *station = state->station;
    int ports = station->ports;
    float fading = 0, drift = 0;
    lanes total = {0}, spectrum[ports];
    EACH(n, ports) {
        state->drift[n] = 0;
        EACH(i, 3) state->drift[n] += shapes[i * ports + n] * station->codec.drift[i];
        drift += state->drift[n];
    }
    EACH(n, ports) state->drift[n] /= drift;
    EACH(block, station->blocks) fading += lane_sum(band_shares(station, block) * blocks[block].outputs[0][FADING]);
    EACH(block, station->blocks)
        EACH(layer, state->rank) {
            const reported *from = &blocks[block];
            const lanes *outputs = from->outputs[layer];
            layer_state to = layer_of(state, block, layer);
            lanes ratio = all(1), mix[4];
            if (layer)
                ratio /= 1 + exponential(-1 - outputs[LOG_RATIO]) * from->energy[0] *
                                 (weights[layer] * weights[layer] + 0.05f) / from->energy[layer];
            lanes amplitude = exponential(level[0] / 2 + from->outputs[0][FADING] - fading) * ratio;
            EACH(i, 4) mix[i] = exponential(level[0] + level[1] + outputs[LOG_MIX + i]) * ratio;
            EACH(n, ports) {
                to.mean[n] = scaled(ROW(from->unit, layer)[n], amplitude);
                spectrum[n] = squared(ROW(from->unit, layer)[n]) * mix[0];
                to.variance[n] = mix[1] * shapes[n] + mix[2] * shapes[ports + n] + mix[3] * shapes[2 * ports + n];
            }
            add_product((view){to.variance, 0, 1}, (view){spectrum, 0, 1}, 1, station->codec.blur, ports, ports);
            EACH(i, 2 * CONTEXT) to.context[i] = outputs[CONTEXTS + i];
            EACH(n, ports) total += squared(to.mean[n]) + to.variance[n] + state->drift[n];
        }
    return lane_sum(total);
}

/* `fields` fit their widths, and the first `stages` after the header were sent. */
static tfedn_status decode_report(tfedn_state *state, tfedn_workspace *workspace, const int32_t *fields, int bits,
                                  int stages) {
    const tfedn_station *station = state->station;
    const codec *c = &station->codec;
    float length = logf(bits / c->usual_bits), weights[MAX_LAYERS] = {0}, usual[MAX_LAYERS] = {0},
          shapes[3 * station->ports];
    float level[] = {c->lowest_gain + (fields[GAIN] - 1) * c->gain_step,
                     c->lowest_error + c->error_slope * length + fields[ERROR] * c->error_step, length};
    int rank = 0;
    for (; fields[GAIN] && rank <= fields[RANK] && rank < station->layers && c->layer_weights[rank] > 0; rank++)
        weights[rank] = fminf(c->layer_weights[rank] * expf(rank ? c->weight_slope * length : 0), 1);
    if (!rank) return state->rank = 0, TFEDN_OK;

    grid g = take_grid(station, workspace, weights);
    matrix rows = take_matrix(workspace, c->layers, c->beams * c->channels / c->layers);
    reported blocks[station->blocks];
    EACH(block, station->blocks) blocks[block].unit = take_matrix(workspace, c->layers, station->ports);
    if (workspace->exhausted) return TFEDN_NO_MEMORY;

    build_grid(&g, fields[OPENING], fields + HEADER, stages);
    EACH(block, station->blocks) {
        lanes *energies = blocks[block].energy;
        to_subbands(&g, block, rows);
        principal(rows, energies);
        leave_frame(station, rows, fields[ANCHOR], blocks[block].unit);
        EACH(layer, c->layers) {
            energies[layer] = (layer < rank ? energies[layer] : all(0)) + 1e-3f;
            usual[layer] += lane_sum(band_shares(station, block) * energies[layer]);
        }
    }
    read_layers(&g, level, usual, blocks);
    common_errors(station, blocks, usual, shapes);
    state->rank = rank, state->log_error = level[1];
    /* Whatever one user sends, the others' slot must not suffer. */
    if (!isfinite(fill_state(state, blocks, weights, level, shapes))) state->rank = 0;
    return TFEDN_OK;
}

/* `channel` [S][M][N] is all zero on entry. */
static void write_channel(const tfedn_state *state, float *channel) {
    const tfedn_station *station = state->station;
    int ports = station->ports;
    pair row[ports];
    EACH(block, station->blocks)
        EACH(layer, state->rank) {
            memcpy(row, layer_of(state, block, layer).mean, sizeof row);
            transform_rows(station, (matrix){row, 1, ports, ports}, true);
            EACH(lane, subbands_in(station, block)) {
                float *out = channel + 2 * (size_t)((block * WIDTH + lane) * station->antennas + layer) * ports;
                EACH(n, ports) out[2 * n] = row[n].re[lane], out[2 * n + 1] = row[n].im[lane];
            }
        }
}
