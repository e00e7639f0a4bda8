/* Which of many candidates go into the precoder. tf_edn/runtime/shortlist.py gives the formula. */

/* A candidate's layer in one block of subbands. Its row is r = mean sqrt(scale). */
typedef struct {
    const pair *mean;
    lanes scale, sinr;
} candidate;

static candidate new_candidate(const tfedn_state *state, float stale, int block, int layer) {
    int ports = state->station->ports;
    layer_state from = layer_of(state, block, layer);
    lanes power = energy(from.mean, ports), error = {0};
    EACH(n, ports) error += from.variance[n] + stale * power * state->drift[n];
    lanes scale = 2 * (1 - stale) / ((float)ports + error);
    return (candidate){from.mean, scale, scale * power};
}

/* Row `next` of `taken` becomes the q of a chosen layer, so that (I + sum r^H r)^-1 = I - sum q^H q. */
static void take_layer(matrix taken, int next, const candidate *chosen) {
    pair *left = ROW(taken, next);
    EACH(n, taken.columns) left[n] = chosen->mean[n];
    EACH(i, next) {
        pair along = scaled(inner(chosen->mean, ROW(taken, i), taken.columns), all(-1));
        EACH(n, taken.columns) left[n] = plus_product(left[n], along, ROW(taken, i)[n]);
    }
    lanes kept = inner(left, chosen->mean, taken.columns).re;
    lanes length = root(chosen->scale / (1 + chosen->scale * larger(kept, all(0))));
    EACH(n, taken.columns) left[n] = scaled(left[n], length);
}

/* Each candidate loses the SINR that lay along the rows of `added`. */
static void discount(candidate *candidates, int count, matrix added) {
    for (int left = 0; left < count; left += TILE_COLUMNS)
        for (int top = 0; top < added.rows; top += TILE_ROWS) {
            const pair *row[TILE_ROWS], *column[TILE_COLUMNS];
            pair sum[TILE_ROWS][TILE_COLUMNS];
            UNROLLED(i, TILE_ROWS) row[i] = ROW(added, within(top + i, added.rows));
            UNROLLED(j, TILE_COLUMNS) column[j] = candidates[within(left + j, count)].mean;
            tile(sum, row, column, added.columns, 1, true);
            UNROLLED(i, TILE_ROWS)
                UNROLLED(j, TILE_COLUMNS)
                    if (top + i < added.rows && left + j < count)
                        candidates[left + j].sinr -= candidates[left + j].scale * squared(sum[i][j]);
        }
}

/* Sets the `weights` of the users who are left out to zero. Returns false without the memory. */
static bool shortlist(const tfedn_station *station, tfedn_workspace *workspace, const tfedn_slot *slot,
                      float *weights) {
    int first[slot->users + 1], asking = 0, most_rows = station->shortlisted * station->layers;
    first[0] = 0;
    EACH(user, slot->users) {
        first[user + 1] = first[user] + (weights[user] > 0 ? slot->states[user]->rank : 0);
        asking += weights[user] > 0;
    }
    if (asking <= station->shortlisted) return true;
    int count = first[slot->users], rows = 0;
    candidate *candidates = TAKE(workspace, candidate, (size_t)station->blocks * count);
    matrix taken = take_matrix(workspace, station->blocks * most_rows, station->ports);
    if (workspace->exhausted) return false;
    EACH(block, station->blocks)
        EACH(user, slot->users)
            EACH(layer, first[user + 1] - first[user])
                candidates[block * count + first[user] + layer] =
                    new_candidate(slot->states[user], staleness_of(slot, user), block, layer);

    bool chosen[slot->users];
    EACH(user, slot->users) chosen[user] = false;
    EACH(turn, station->shortlisted) {
        int best = -1;
        double most = 0;
        EACH(user, slot->users) {
            if (chosen[user] || weights[user] == 0) continue;
            lanes rate = {0};
            EACH(block, station->blocks)
                for (int j = first[user]; j < first[user + 1]; j++) {
                    lanes sinr = larger(candidates[block * count + j].sinr, all(0));
                    rate += where(band_shares(station, block) > 0, logarithm(1 + sinr), all(0));
                }
            double merit = (double)weights[user] * lane_sum(rate);
            if (best < 0 || merit > most) best = user, most = merit;
        }
        chosen[best] = true;
        int rank = first[best + 1] - first[best];
        EACH(block, station->blocks) {
            matrix own = {ROW(taken, block * most_rows), most_rows, taken.columns, taken.pitch};
            EACH(layer, rank) take_layer(own, rows + layer, &candidates[block * count + first[best] + layer]);
            discount(candidates + block * count, count, (matrix){ROW(own, rows), rank, own.columns, own.pitch});
        }
        rows += rank;
    }
    EACH(user, slot->users) weights[user] *= chosen[user];
    return true;
}
