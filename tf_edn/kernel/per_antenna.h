/* Beams whose antennas each send at most 1/N of the power. */

#define BALANCE_STEPS 4

/* For each antenna, the factor that takes it to its share. */
static void antenna_scales(matrix beams, lanes *scales) {
    EACH(n, beams.columns) {
        lanes sum = {0};
        EACH(i, beams.rows) sum += squared(ROW(beams, i)[n]);
        scales[n] = 1 / root(sum * (float)beams.columns + 1e-12f);
    }
}

static void scale_antennas(matrix result, matrix beams, const lanes *scales) {
    EACH(i, beams.rows)
        EACH(n, beams.columns) ROW(result, i)[n] = scaled(ROW(beams, i)[n], scales[n]);
}

/* Moves `beams`, at the ports, until every antenna sends its share. Scaling each antenna would fill in the nulls, so
 * each step passes that change through M^-1, which takes out what the streams would hear, and lengthens the rest. */
static void balance(belief *b, matrix beams, matrix harmless) {
    lanes change[beams.columns];
    EACH(step, BALANCE_STEPS) {
        antenna_scales(beams, change);
        EACH(n, beams.columns) change[n] = smaller(change[n] - 1, all(1));
        scale_antennas(b->rows, beams, change);
        transform_rows(b->station, b->rows, false);
        precondition(b, harmless, b->rows, NULL);
        transform_rows(b->station, harmless, true);
        lanes asked = {0}, reached = {0};
        EACH(i, beams.rows)
            EACH(n, beams.columns) {
                pair wanted = scaled(ROW(beams, i)[n], change[n]), made = ROW(harmless, i)[n];
                asked += squared(wanted), reached += wanted.re * made.re + wanted.im * made.im;
            }
        lanes length = asked / larger(reached, 1e-3f * asked + 1e-20f);
        EACH(i, beams.rows)
            EACH(n, beams.columns) ROW(beams, i)[n] = plus_scaled(ROW(beams, i)[n], ROW(harmless, i)[n], length);
    }
    antenna_scales(beams, change);
    scale_antennas(beams, beams, change);
}

/* b->now becomes the better of its balanced beams and its clipped ones. `spare` is [J, N]. */
static void hold_each_antenna(belief *b, matrix spare) {
    matrix clipped = b->now.beams, balanced = b->trial.beams;
    lanes scales[clipped.columns];
    transform_rows(b->station, clipped, true);
    EACH(i, clipped.rows)
        EACH(n, clipped.columns) ROW(balanced, i)[n] = ROW(clipped, i)[n];
    balance(b, balanced, spare);
    antenna_scales(clipped, scales);
    EACH(n, clipped.columns) scales[n] = smaller(scales[n], all(1));
    scale_antennas(clipped, clipped, scales);

    transform_rows(b->station, clipped, false), evaluate(b, &b->now);
    transform_rows(b->station, balanced, false), evaluate(b, &b->trial);
    accept(b, b->trial.objective > b->now.objective);
}
