/* The beamformer decoder: rounds of beams from dual variables, then new powers and dual variables from what the beams
 * bring. */

#define CORRELATED_LOGIT -12.f
#define TIE_BREAK 1e-5f
#define WEIGHTS_EFFORT 0.5f
#define POWER_STEPS 3
#define LARGEST_EXPONENT 3.f

/* One stream's figures, in the order in which the networks read them. */
typedef union {
    struct {
        lanes power, dual, gain, interference, received, cost;
    };
    lanes list[ROUND_FIGURES];
} figures;

/* The beams for `dual`, with their squared `length`. Each stream's `gain` from its own beam at unit length goes to
 * `streams`, and what the others get from that beam stays in b->gains. */
static void beams_for(belief *b, const lanes *dual, figures *streams, lanes *length) {
    solve(b, dual);
    receive(b, b->directions, b->now.amplitude, length);
    EACH(i, b->count) {
        lanes *gains = ROW(b->gains, i), unit = 1 / length[i];
        EACH(j, b->count) gains[j] *= unit;
        streams[i].gain = gains[i];
        gains[i] = all(0);
    }
}

/* What the streams get at `power` and what each costs the others. `harm` is how fast a stream's weighted rate falls
 * with its interference. The powers sum to 1, so adding 1 to every gain adds the noise. */
static void load(const belief *b, const lanes *power, figures *streams, lanes *harm) {
    EACH(j, b->count) {
        lanes interference = {0}, signal = streams[j].gain * power[j];
        EACH(i, b->count) interference += (ROW(b->gains, i)[j] + 1) * power[i];
        streams[j].interference = interference, streams[j].received = interference + signal;
        harm[j] = b->streams[j].weight * signal / (interference * streams[j].received);
    }
    EACH(i, b->count) {
        lanes cost = {0};
        EACH(j, b->count) cost += (ROW(b->gains, i)[j] + 1) * harm[j];
        streams[i].cost = cost / b->streams[i].weight;
    }
}

/* Adds to the logits in `power` and `dual` a power law of the figures and a network's correction, and normalises. */
static void allocate(const belief *b, const allocation *rule, const figures *streams, lanes *power, lanes *dual) {
    int count = rule->correction.inputs - CONTEXT;
    EACH(j, b->count) {
        lanes inputs[ROUND_FIGURES + CONTEXT], logits[2] = {power[j], dual[j]};
        EACH(i, count) {
            inputs[i] = logarithm(streams[j].list[i] + 1e-6f);
            EACH(o, 2) logits[o] += inputs[i] * rule->exponents[2 * i + o];
        }
        EACH(i, CONTEXT) inputs[count + i] = ROW(b->context, j)[i];
        add_network(&rule->correction, inputs, logits);
        power[j] = logits[0], dual[j] = logits[1];
    }
    softmax(power, b->count), softmax(dual, b->count);
}

/* Lowers the `logits` of each stream so like a better one that the two would get less than that one alone. */
static void demote_correlated(belief *b, const lanes *gain, const lanes *interference, lanes *logits) {
    int count = b->count;
    lanes bound[count], merit[count];
    lower_inner_products(b->gram, b->mean, b->mean);
    EACH(j, count) {
        lanes sinr = gain[j] / (interference[j] * (float)count);
        bound[j] = gain[j] - gain[j] / root(sinr + 4);
        merit[j] = b->streams[j].weight * logarithm(1 + sinr) * (1 - TIE_BREAK * b->streams[j].position);
    }
    EACH(i, count) {
        mask yields = {0};
        EACH(j, count) {
            lanes overlap = squared(j <= i ? ROW(b->gram, i)[j] : ROW(b->gram, j)[i]);
            yields |= (overlap > bound[i] * gain[j]) & (merit[j] > merit[i]);
        }
        logits[i] += where(yields, all(CORRELATED_LOGIT), all(0));
    }
}

/* The first powers and dual variables, from each stream's gain, its error, and how many streams share its directions.
 */
static void initial_allocation(belief *b, lanes *power, lanes *dual) {
    int ports = b->station->ports, count = b->count;
    lanes gain[count], interference[count], share[count];
    figures streams[count];
    pair occupied[ports];
    EACH(n, ports) occupied[n] = (pair){0};
    EACH(j, count) {
        lanes error = {0};
        gain[j] = energy(ROW(b->mean, j), ports), share[j] = 1 / (gain[j] + 1e-9f);
        EACH(n, ports) {
            pair mean = ROW(b->mean, j)[n];
            lanes variance = ROW(b->variance, j)[n];
            ROW(b->rows, j)[n] = (pair){mean.re * mean.re + variance, mean.im * mean.im + variance};
            occupied[n] = plus_scaled(occupied[n], ROW(b->rows, j)[n], share[j]);
            error += variance;
        }
        interference[j] = 1 + error / (float)ports;
    }
    EACH(j, count) {
        lanes overlap = {0};
        EACH(n, ports) overlap += ROW(b->rows, j)[n].re * occupied[n].re + ROW(b->rows, j)[n].im * occupied[n].im;
        streams[j].list[0] = gain[j], streams[j].list[1] = interference[j], streams[j].list[2] = share[j] * overlap;
        power[j] = logarithm(all(b->streams[j].weight));
    }
    if (b->station->selection_rounds) demote_correlated(b, gain, interference, power);
    EACH(j, count) dual[j] = power[j];
    allocate(b, &b->station->allocations[0], streams, power, dual);
}

/* Rounds with nothing learned, for more streams than the networks know or for unequal weights.
 * A fraction of a round goes that share of the way. */
static void select_streams(belief *b, lanes *power, lanes *dual) {
    const tfedn_station *station = b->station;
    int count = b->count;
    float most = station->selection_rounds, unevenness = 0;
    EACH(j, count) unevenness += (1 - b->streams[j].weight) / count;
    float rounds = fmaxf(most - most * station->usual_streams / count, most * WEIGHTS_EFFORT * unevenness);

    figures streams[count];
    lanes length[count], next[count], harm[count];
    for (int done = 0; done < rounds; done++) {
        beams_for(b, dual, streams, length);
        EACH(j, count) next[j] = power[j];
        load(b, next, streams, harm);
        EACH(step, POWER_STEPS) {
            EACH(j, count) {
                const figures *own = &streams[j];
                lanes surplus = logarithm(own->gain / (own->received * own->cost + 1e-20f) + 1e-20f);
                lanes exponent = smaller(own->received / (own->gain * next[j] + 1e-20f), all(LARGEST_EXPONENT));
                next[j] = logarithm(next[j] + 1e-9f) + exponent * surplus;
            }
            softmax(next, count);
            load(b, next, streams, harm);
        }
        float share = fminf(rounds - done, 1);
        lanes total = all(1e-30f);
        EACH(j, count) total += harm[j];
        EACH(j, count) {
            power[j] = share * next[j] + (1 - share) * power[j];
            dual[j] = share * harm[j] / total + (1 - share) * dual[j];
        }
    }
}

/* Sets b->now to the beams that the ascent starts from. */
static void start_beams(belief *b) {
    const tfedn_station *station = b->station;
    int count = b->count;
    lanes power[count], dual[count], length[count], harm[count];
    figures streams[count];
    if (station->rounds) {
        initial_allocation(b, power, dual);
        select_streams(b, power, dual);
    } else {
        float total = 0;
        EACH(j, count) total += b->streams[j].weight;
        EACH(j, count) power[j] = all(b->streams[j].weight / total);
        beams_for(b, power, streams, length);
    }
    EACH(round, station->rounds) {
        beams_for(b, dual, streams, length);
        load(b, power, streams, harm);
        EACH(j, count) {
            streams[j].power = power[j], streams[j].dual = dual[j];
            power[j] = all(0), dual[j] = logarithm(all(b->streams[j].weight));
        }
        allocate(b, &station->allocations[1 + round], streams, power, dual);
    }
    EACH(i, count) {
        lanes scale = root((power[i] + 1e-12f) / length[i]);
        EACH(n, station->ports) ROW(b->now.beams, i)[n] = scaled(ROW(b->directions, i)[n], scale);
        EACH(j, count) ROW(b->now.amplitude, i)[j] = scaled(ROW(b->now.amplitude, i)[j], scale);
        ROW(b->gains, i)[i] = streams[i].gain;
        EACH(j, count) ROW(b->gains, i)[j] *= power[i];
    }
    score(b, &b->now);
}
