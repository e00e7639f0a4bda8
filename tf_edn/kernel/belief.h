/* What the base station believes of the J streams in WIDTH subbands, and the beams that follow from their dual
 * variables.
 *
 * Stream j has the channel h_j + e_j in beamspace, where e_j is independent from beam to beam with variances v_j.
 * A beam w brings it the power |w h_j^H|^2 + sum_n v_jn |w_n|^2 on average.
 */

#define RIDGE 1e-5f
#define SMALLEST_POWER 1e-18f

/* A layer that asks to be served. */
typedef struct {
    int user, layer;
    int position;   /* among the layers of the shortlisted users, for breaking ties */
    int first, end; /* the streams of its user */
    float weight;   /* above 0, and 1 for the largest */
} stream;

/* Beams at full power, and what they bring each stream. */
typedef struct {
    matrix beams;                 /* [J, N] */
    matrix amplitude;             /* [beam, J]: through the mean alone */
    lanes *signal, *interference; /* [J]. The interference includes the noise */
    lanes objective;              /* sum of weight ln(1 + SINR) */
} point;

typedef struct {
    const tfedn_station *station;
    const stream *streams;
    int count;
    matrix mean;          /* H [J, N] */
    real_matrix variance; /* [J, N] */
    real_matrix context;  /* [J, 2 CONTEXT]: for the allocations, then for the link */

    /* M^-1 = D^-1 (I - H^H directions), as `solve` left it. */
    lanes *background; /* D^-1 [N] */
    lanes *loading;    /* [J]: 1 / dual, and the ridge */
    matrix directions; /* H M^-1, with each row over its loading [J, N] */

    point now;

    /* Scratch, which all subbands share. */
    matrix rows, gram, core;     /* [J, N], [J, J], [J, J] */
    real_matrix spectrum, gains; /* [J, N], [beam, J] */
    point trial;
} belief;

static point take_point(tfedn_workspace *workspace, int count, int ports) {
    point made = {.beams = take_matrix(workspace, count, ports), .amplitude = take_matrix(workspace, count, count)};
    made.signal = TAKE(workspace, lanes, count), made.interference = TAKE(workspace, lanes, count);
    return made;
}

/* Each subband's share of the band, and zero in the lanes past the last. */
INLINE lanes band_shares(const tfedn_station *station, int block) { return ((const lanes *)station->shares)[block]; }

/* One layer of a state in one block of subbands. */
typedef struct {
    pair *mean;
    lanes *variance, *context;
} layer_state;

INLINE layer_state layer_of(const tfedn_state *state, int block, int layer) {
    lanes *first = (lanes *)(state->values + layer_offset(state->station, block, layer));
    int ports = state->station->ports;
    return (layer_state){(pair *)first, first + 2 * ports, first + 3 * ports};
}

/* A share e of a stale row's power has left it, and has spread over the beams as the user's drift says. */
static void believe(belief *b, const tfedn_slot *slot, int block) {
    int ports = b->station->ports;
    EACH(j, b->count) {
        const tfedn_state *state = slot->states[b->streams[j].user];
        layer_state from = layer_of(state, block, b->streams[j].layer);
        float stale = staleness_of(slot, b->streams[j].user);
        lanes kept = all(sqrtf(1 - stale)), lost = stale * energy(from.mean, ports);
        EACH(n, ports) {
            ROW(b->mean, j)[n] = scaled(from.mean[n], kept);
            ROW(b->variance, j)[n] = from.variance[n] + lost * state->drift[n];
        }
        EACH(i, 2 * CONTEXT) ROW(b->context, j)[i] = from.context[i];
    }
}

/* Sets b->gains from `beams` and their `amplitude`, and gives each beam's `power`.
 * A user's receiver separates its own layers, so their errors do not leak into each other. */
static void receive(belief *b, matrix beams, matrix amplitude, lanes *power) {
    EACH(i, b->count) {
        lanes sum = all(SMALLEST_POWER);
        EACH(n, beams.columns) sum += ROW(b->spectrum, i)[n] = squared(ROW(beams, i)[n]);
        power[i] = sum;
    }
    real_inner_products(b->gains, b->spectrum, b->variance);
    EACH(i, b->count) {
        lanes *gains = ROW(b->gains, i);
        for (int j = b->streams[i].first; j < b->streams[i].end; j++)
            if (j != i) gains[j] = all(0);
        EACH(j, b->count) gains[j] += squared(ROW(amplitude, i)[j]);
    }
}

/* The directions of H M^-1 for M = I + sum_j dual_j (h_j^H h_j + diag v_j), and their amplitudes in b->now.
 *
 * By Woodbury's identity they are C H D^-1, where D is M's diagonal part and C = (H D^-1 H^H + diag loading)^-1.
 */
static void solve(belief *b, const lanes *dual) {
    int ports = b->station->ports, count = b->count;
    EACH(n, ports) {
        lanes sum = all(1);
        EACH(j, count) sum += dual[j] * ROW(b->variance, j)[n];
        b->background[n] = 1 / sum;
    }
    EACH(j, count)
        EACH(n, ports) ROW(b->rows, j)[n] = scaled(ROW(b->mean, j)[n], b->background[n]);
    lower_inner_products(b->gram, b->rows, b->mean);
    EACH(j, count) b->loading[j] = (1 + RIDGE) / (dual[j] + 1e-9f) + RIDGE * ROW(b->gram, j)[j].re;
    loaded_inverse(b->core, b->gram, b->loading);
    product(b->directions, b->core, b->rows);

    /* The amplitudes are C G = I - C diag loading. A weak stream's own would cancel in the second form. */
    EACH(i, count) {
        lanes own = {0};
        EACH(j, count) {
            pair core = ROW(b->core, i)[j], gram = j <= i ? ROW(b->gram, i)[j] : conjugate(ROW(b->gram, j)[i]);
            own += core.re * gram.re + core.im * gram.im;
            ROW(b->now.amplitude, i)[j] = scaled(core, -b->loading[j]);
        }
        ROW(b->now.amplitude, i)[i] = (pair){own, all(0)};
    }
}

/* result = (rows + mix H) M^-1, for rows [J, N], which it overwrites, and a mix [J, J] or NULL. */
static void precondition(belief *b, matrix result, matrix rows, const matrix *mix) {
    int ports = b->station->ports, count = b->count;
    EACH(i, count)
        EACH(n, ports) ROW(rows, i)[n] = scaled(ROW(rows, i)[n], b->background[n]);
    inner_products(b->core, rows, b->mean);
    if (mix) EACH(i, count)
            EACH(j, count) ROW(b->core, i)[j] = plus_scaled(ROW(b->core, i)[j], ROW(*mix, i)[j], -b->loading[j]);
    product(result, b->core, b->directions);
    EACH(i, count)
        EACH(n, ports) ROW(result, i)[n] = plus_scaled(ROW(rows, i)[n], ROW(result, i)[n], all(-1));
}

/* The signal, the interference and the objective that b->gains make. */
static void score(const belief *b, point *p) {
    p->objective = all(0);
    EACH(j, b->count) {
        lanes interference = all(1);
        EACH(i, b->count)
            if (i != j) interference += ROW(b->gains, i)[j];
        p->signal[j] = ROW(b->gains, j)[j], p->interference[j] = interference;
        p->objective += b->streams[j].weight * logarithm(1 + p->signal[j] / interference);
    }
}

/* Fills in what p->beams bring each stream. */
static void evaluate(belief *b, point *p) {
    lanes power[b->count];
    inner_products(p->amplitude, p->beams, b->mean);
    receive(b, p->beams, p->amplitude, power);
    score(b, p);
}

/* b->now becomes b->trial in the subbands that are `chosen`. */
static void accept(belief *b, mask chosen) {
    point *now = &b->now, *trial = &b->trial;
    EACH(i, b->count) {
        pair *beam = ROW(now->beams, i), *amplitude = ROW(now->amplitude, i);
        EACH(n, b->station->ports) beam[n] = where_pair(chosen, ROW(trial->beams, i)[n], beam[n]);
        EACH(j, b->count) amplitude[j] = where_pair(chosen, ROW(trial->amplitude, i)[j], amplitude[j]);
        now->signal[i] = where(chosen, trial->signal[i], now->signal[i]);
        now->interference[i] = where(chosen, trial->interference[i], now->interference[i]);
    }
    now->objective = where(chosen, trial->objective, now->objective);
}

static void to_full_power(matrix beams) {
    lanes power = all(SMALLEST_POWER);
    EACH(i, beams.rows) power += energy(ROW(beams, i), beams.columns);
    lanes scale = 1 / root(power);
    EACH(i, beams.rows)
        EACH(n, beams.columns) ROW(beams, i)[n] = scaled(ROW(beams, i)[n], scale);
}
