/* Gradient ascent on the expected weighted rate, preconditioned by M^-1, with learned step lengths. */

#define RETREAT 0.3f

/* Half the gradient at b->now is b->rows + b->gram H. Returns the sum of the streams' dual variables. */
static lanes gradient(belief *b) {
    int ports = b->station->ports, count = b->count;
    const point *now = &b->now;
    lanes benefit[count], dual[count], dual_sum = {0}, harm[ports];
    EACH(j, count) {
        benefit[j] = b->streams[j].weight / (now->interference[j] + now->signal[j]);
        dual_sum += dual[j] = benefit[j] * now->signal[j] / now->interference[j];
    }
    EACH(n, ports) {
        lanes sum = dual_sum;
        EACH(j, count) sum += dual[j] * ROW(b->variance, j)[n];
        harm[n] = sum;
    }
    EACH(i, count) {
        EACH(j, count) ROW(b->gram, i)[j] = scaled(ROW(now->amplitude, i)[j], i == j ? benefit[j] : -dual[j]);
        EACH(n, ports) {
            lanes slope = benefit[i] * ROW(b->variance, i)[n] - harm[n];
            for (int j = b->streams[i].first; j < b->streams[i].end; j++) slope += dual[j] * ROW(b->variance, j)[n];
            ROW(b->rows, i)[n] = scaled(ROW(now->beams, i)[n], slope);
        }
    }
    return dual_sum;
}

/* A step that would lower the objective is not taken, and the steps after it are shorter. */
static void climb(belief *b) {
    lanes caution = all(1);
    matrix moved = b->trial.beams;
    EACH(step, b->station->steps) {
        lanes length = caution * b->station->step_lengths[step] / (gradient(b) + 1e-9f);
        precondition(b, moved, b->rows, &b->gram);
        EACH(i, moved.rows)
            EACH(n, moved.columns) ROW(moved, i)[n] = plus_scaled(ROW(b->now.beams, i)[n], ROW(moved, i)[n], length);
        to_full_power(moved);
        evaluate(b, &b->trial);
        mask better = b->trial.objective > b->now.objective;
        accept(b, better);
        caution *= where(better, all(1), all(RETREAT));
    }
}
