/* One slot: from the users' states to the precoder, and what each user can expect of it. */

#define SMALLEST_WEIGHT 1e-6f
/* Rounding must never take a precoder over its limit. */
#define BACK_OFF 0.999998f

/* Toward the users who are known least well. tf_edn/models/station/tilt.py is the model. */
static void tilt(const tfedn_station *station, const tfedn_slot *slot, float *weights) {
    float largest = 0, sum = 0, count = 0;
    EACH(user, slot->users) largest = fmaxf(largest, weights[user]), sum += weights[user], count += weights[user] > 0;
    if (!count) return;
    float exponent = station->error_tilt * fminf((1 - sum / (count * largest)) / station->full_unevenness, 1);
    EACH(user, slot->users)
        if (weights[user] > 0) weights[user] *= expf(exponent * slot->states[user]->log_error);
}

/* The layers of the users whose `weights` are above zero. Returns their number. */
static int list_streams(const tfedn_station *station, const tfedn_slot *slot, const float *weights, stream *streams) {
    int count = 0, listed = 0;
    float largest = 0;
    EACH(user, slot->users) largest = fmaxf(largest, weights[user]);
    EACH(user, slot->users) {
        if (weights[user] == 0) continue;
        int first = count, rank = slot->states[user]->rank;
        float weight = fmaxf(weights[user] / largest, SMALLEST_WEIGHT);
        EACH(layer, rank) streams[count++] = (stream){user, layer, listed * station->layers + layer, first, first + rank, weight};
        listed++;
    }
    return count;
}

/* A belief for each block of subbands, or NULL without the memory. */
static belief *take_beliefs(const tfedn_station *station, tfedn_workspace *workspace, const stream *streams,
                            int count) {
    int ports = station->ports;
    belief *beliefs = TAKE(workspace, belief, station->blocks),
           b = {.station = station, .streams = streams, .count = count};
    b.rows = take_matrix(workspace, count, ports), b.trial = take_point(workspace, count, ports);
    b.gram = take_matrix(workspace, count, count), b.core = take_matrix(workspace, count, count);
    b.spectrum = take_real_matrix(workspace, count, ports), b.gains = take_real_matrix(workspace, count, count);
    EACH(block, station->blocks) {
        b.mean = take_matrix(workspace, count, ports), b.directions = take_matrix(workspace, count, ports);
        b.variance = take_real_matrix(workspace, count, ports),
        b.context = take_real_matrix(workspace, count, 2 * CONTEXT);
        b.background = TAKE(workspace, lanes, ports), b.loading = TAKE(workspace, lanes, count);
        b.now = take_point(workspace, count, ports);
        if (workspace->exhausted) return NULL;
        beliefs[block] = b;
    }
    return beliefs;
}

/* The beams are the rows of W^H. Returns whether they are all finite. */
static bool write_precoder(belief *b, int users, int block, const tfedn_result *result) {
    const tfedn_station *station = b->station;
    int ports = station->ports, layers = station->antennas, subbands = subbands_in(station, block);
    lanes power = {0};
    transform_rows(station, b->now.beams, true);
    EACH(j, b->count) {
        pair *beam = ROW(b->now.beams, j);
        power += energy(beam, ports);
        if (b->streams[j].layer >= result->rank[b->streams[j].user]) continue;
        EACH(n, ports) beam[n] = scaled(conjugate(beam[n]), all(BACK_OFF));
        EACH(lane, subbands) {
            size_t matrix_index = (size_t)(block * WIDTH + lane) * users + b->streams[j].user;
            float *column = result->precoder + 2 * (matrix_index * ports * layers + b->streams[j].layer);
            EACH(n, ports) column[2 * n * layers] = beam[n].re[lane], column[2 * n * layers + 1] = beam[n].im[lane];
        }
    }
    return isfinite(lane_sum(power));
}

/* `result` is all zero on entry. `weights` are zero for the users who are absent. */
static tfedn_status run_slot(const tfedn_station *station, tfedn_workspace *workspace, const tfedn_slot *slot,
                             float *weights, const tfedn_result *result) {
    if (!shortlist(station, workspace, slot, weights)) return TFEDN_NO_MEMORY;
    tilt(station, slot, weights);
    stream streams[slot->users * station->layers];
    int count = list_streams(station, slot, weights, streams);
    if (!count) return TFEDN_OK;
    belief *beliefs = take_beliefs(station, workspace, streams, count);
    matrix spare = take_matrix(workspace, count, station->ports);
    layer_link *links = TAKE(workspace, layer_link, station->blocks * count);
    if (workspace->exhausted) return TFEDN_NO_MEMORY;

    EACH(block, station->blocks) {
        believe(&beliefs[block], slot, block);
        start_beams(&beliefs[block]);
        climb(&beliefs[block]);
        if (slot->per_antenna) hold_each_antenna(&beliefs[block], spare);
    }
    write_links(beliefs, links, slot, result);
    EACH(block, station->blocks)
        if (!write_precoder(&beliefs[block], slot->users, block, result)) return TFEDN_NOT_FINITE;
    return TFEDN_OK;
}
