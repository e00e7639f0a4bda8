/* What a scheduler needs of a precoder: each user's rank, SINRs and rate. tf_edn/models/station/link.py is the model.
 */

#define BITS_PER_NAT 1.44269504f

/* A layer of a user in one block of subbands. */
typedef struct {
    lanes power, nats; /* its beam's power, and ln(1 + signal / interference) */
} layer_link;

/* The factors for stream j's rate after a joint and a linear receiver, and the spread of the true rate's logarithm. */
static void link_factors(const belief *b, int j, const layer_link *own, lanes others, float stale, lanes *factors) {
    const point *now = &b->now;
    lanes crosstalk = all(1);
    EACH(i, b->count)
        if (i != j) crosstalk += squared(ROW(now->amplitude, i)[j]);
    lanes inputs[LINK_FIGURES + CONTEXT] = {squared(ROW(now->amplitude, j)[j]) + 0.01f,
                                            now->signal[j] + 0.01f,
                                            now->interference[j],
                                            crosstalk,
                                            own->power + 1e-3f,
                                            others + 1e-3f,
                                            all(stale + 0.02f)};
    EACH(i, LINK_FIGURES) inputs[i] = logarithm(inputs[i]);
    EACH(i, CONTEXT) inputs[LINK_FIGURES + i] = ROW(b->context, j)[CONTEXT + i];
    EACH(i, 3) factors[i] = all(0);
    add_network(&b->station->link, inputs, factors);
    EACH(i, 3) factors[i] = exponential(factors[i]);
}

/* For the user whose streams start at `first`. A `quantile` of NAN asks for the mean. */
static void write_link(const belief *beliefs, int first, const tfedn_slot *slot, float quantile,
                       const tfedn_result *result) {
    const tfedn_station *station = beliefs->station;
    int user = beliefs->streams[first].user, layers = beliefs->streams[first].end - first, rank = 0;
    layer_link links[station->blocks][MAX_LAYERS];
    EACH(layer, layers) {
        lanes power = {0}, nats = {0};
        EACH(block, station->blocks) {
            const point *now = &beliefs[block].now;
            layer_link *own = &links[block][layer];
            own->power = energy(ROW(now->beams, first + layer), station->ports);
            own->nats = logarithm(1 + now->signal[first + layer] / now->interference[first + layer]);
            power += band_shares(station, block) * own->power, nats += band_shares(station, block) * own->nats;
        }
        /* Layers are sent from the first on. */
        if (lane_sum(power) > station->least_power || lane_sum(nats) * BITS_PER_NAT > station->least_rate)
            rank = layer + 1;
    }

    lanes rate = {0}, spread = {0}, total = {0};
    EACH(block, station->blocks)
        EACH(layer, rank) {
            layer_link *own = &links[block][layer];
            lanes others = {0}, factors[3], share = band_shares(station, block) * own->nats * BITS_PER_NAT;
            EACH(other, layers)
                if (other != layer) others += links[block][other].power;
            link_factors(&beliefs[block], first + layer, own, others, staleness_of(slot, user), factors);
            rate += share * factors[0], spread += share * factors[2], total += share;
            own->nats *= factors[1];
        }
    float deviation = lane_sum(spread) / (lane_sum(total) + 1e-9f);
    float margin = isnan(quantile) ? 1 : expf(deviation * (quantile - deviation / 2));
    result->rank[user] = rank, result->rates[user] = lane_sum(rate) * margin;
    EACH(block, station->blocks)
        EACH(layer, rank) {
            lanes sinr = larger(exponential(links[block][layer].nats * margin) - 1, all(0));
            EACH(lane, subbands_in(station, block))
                result->sinr[((block * WIDTH + lane) * slot->users + user) * station->antennas + layer] = sinr[lane];
        }
}

/* The standard normal quantile of an `outage`, by bisection, and NAN for 0. */
static float quantile_of(double outage) {
    if (outage == 0) return NAN;
    float x = 0;
    for (float step = 5; step > 1e-5f; step /= 2) x += erfc(-x * 0.70710678) < 2 * outage ? step : -step;
    return x;
}
