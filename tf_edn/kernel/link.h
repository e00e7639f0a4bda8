/* What a scheduler needs of a precoder: each user's rank, SINRs and rate. tf_edn/models/station/link.py is the model.
 */

#define BITS_PER_NAT 1.44269504f

/* A stream in one block of subbands. */
typedef struct {
    lanes power, nats; /* its beam's power, and ln(1 + signal / interference) */
} layer_link;

/* The factors for stream j's rate after a joint and a linear receiver, and the spread of the true rate's logarithm.
 * `links` are the block's, and the user's streams start at `first`. */
static void link_factors(const belief *b, const layer_link *links, int first, int j, float stale, lanes *factors) {
    const point *now = &b->now;
    lanes crosstalk = all(1), siblings = {0}, rivals = {0}, squares = {0};
    EACH(i, b->count) {
        if (i == j) continue;
        crosstalk += squared(ROW(now->amplitude, i)[j]);
        if (first <= i && i < b->streams[first].end) siblings += links[i].power;
        else rivals += links[i].power, squares += links[i].power * links[i].power;
    }
    lanes inputs[LINK_FIGURES + CONTEXT] = {squared(ROW(now->amplitude, j)[j]) + 0.01f,
                                            now->signal[j] + 0.01f,
                                            now->interference[j],
                                            crosstalk,
                                            links[j].power + 1e-3f,
                                            siblings + 1e-3f,
                                            8 * (squares + 1e-3f) / (rivals * rivals + 1e-3f),
                                            all(stale + 0.02f)};
    EACH(i, LINK_FIGURES) inputs[i] = logarithm(inputs[i]);
    EACH(i, CONTEXT) inputs[LINK_FIGURES + i] = ROW(b->context, j)[CONTEXT + i];
    EACH(i, 3) factors[i] = all(0);
    add_network(&b->station->link, inputs, factors);
    EACH(i, 3) factors[i] = exponential(factors[i]);
}

/* Layers are sent from the first on. `links` is [blocks][streams], here and below. */
static int rank_of(const belief *beliefs, const layer_link *links, int first) {
    const tfedn_station *station = beliefs->station;
    int rank = 0;
    EACH(layer, beliefs->streams[first].end - first) {
        lanes power = {0}, nats = {0};
        EACH(block, station->blocks) {
            const layer_link *own = &links[block * beliefs->count + first + layer];
            power += band_shares(station, block) * own->power, nats += band_shares(station, block) * own->nats;
        }
        if (lane_sum(power) > station->least_power || lane_sum(nats) * BITS_PER_NAT > station->least_rate)
            rank = layer + 1;
    }
    return rank;
}

/* Writes the rank and the mean rate of the user whose streams start at `first`, corrects its `nats` for a linear
 * receiver, and returns its spread. */
static float expect(const belief *beliefs, layer_link *links, int first, const tfedn_slot *slot,
                    const tfedn_result *result) {
    const tfedn_station *station = beliefs->station;
    int user = beliefs->streams[first].user, rank = rank_of(beliefs, links, first);
    lanes rate = {0}, spread = {0}, total = {0};
    EACH(block, station->blocks)
        EACH(layer, rank) {
            layer_link *row = links + block * beliefs->count, *own = &row[first + layer];
            lanes factors[3], share = band_shares(station, block) * own->nats * BITS_PER_NAT;
            link_factors(&beliefs[block], row, first, first + layer, staleness_of(slot, user), factors);
            rate += share * factors[0], spread += share * factors[2], total += share;
            own->nats *= factors[1];
        }
    result->rank[user] = rank, result->rates[user] = lane_sum(rate);
    return hypotf(lane_sum(spread) / (lane_sum(total) + 1e-9f), station->staleness_spread * staleness_of(slot, user));
}

/* The standard normal quantile of an `outage`, by bisection, and NAN for 0. */
static float quantile_of(double outage) {
    if (outage == 0) return NAN;
    float x = 0;
    for (float step = 5; step > 1e-5f; step /= 2) x += erfc(-x * 0.70710678) < 2 * outage ? step : -step;
    return x;
}

/* Every user's rank, SINRs and rate, with the margin for the slot's outage. `links` is scratch. */
static void write_links(const belief *beliefs, layer_link *links, const tfedn_slot *slot, const tfedn_result *result) {
    const tfedn_station *station = beliefs->station;
    const stream *streams = beliefs->streams;
    int count = beliefs->count;
    EACH(block, station->blocks)
        EACH(j, count) {
            const point *now = &beliefs[block].now;
            links[block * count + j] = (layer_link){energy(ROW(now->beams, j), station->ports),
                                                    logarithm(1 + now->signal[j] / now->interference[j])};
        }
    float quantile = quantile_of(slot->outage), spreads[count], pooled = 0, total = 1e-9f;
    for (int first = 0; first < count; first = streams[first].end) {
        spreads[first] = expect(beliefs, links, first, slot, result);
        pooled += spreads[first] * result->rates[streams[first].user], total += result->rates[streams[first].user];
    }
    for (int first = 0; first < count; first = streams[first].end) {
        int user = streams[first].user;
        float spread = sqrtf(spreads[first] * pooled / total);
        float margin = isnan(quantile) ? 1 : expf(spread * (quantile - spread / 2));
        result->rates[user] *= margin;
        EACH(block, station->blocks)
            EACH(layer, result->rank[user]) {
                lanes sinr = larger(exponential(links[block * count + first + layer].nats * margin) - 1, all(0));
                EACH(lane, subbands_in(station, block))
                    result->sinr[((block * WIDTH + lane) * slot->users + user) * station->antennas + layer] = sinr[lane];
            }
    }
}
