/* Products with learned weights, which are the same in every lane. */

/* Entry (r, i) lies at at[r * row + i * column]. */
typedef struct {
    lanes *at;
    ptrdiff_t row, column;
} view;

/* out += in weights, for `rows` rows and weights [inputs][outputs]. */
static void add_product(view out, view in, int rows, const float *weights, int inputs, int outputs) {
    enum { COLUMNS = 2 * TILE_COLUMNS };
    for (int top = 0; top < rows; top += TILE_ROWS)
        for (int left = 0; left < outputs; left += COLUMNS) {
            ptrdiff_t row[TILE_ROWS], column[COLUMNS];
            lanes sum[TILE_ROWS][COLUMNS];
            UNROLLED(r, TILE_ROWS) row[r] = within(top + r, rows);
            UNROLLED(o, COLUMNS) column[o] = within(left + o, outputs);
            UNROLLED(r, TILE_ROWS)
                UNROLLED(o, COLUMNS) sum[r][o] = out.at[row[r] * out.row + column[o] * out.column];
            for (ptrdiff_t i = 0; i < inputs; i++) {
                const float *own = weights + i * outputs;
                UNROLLED(o, COLUMNS)
                    UNROLLED(r, TILE_ROWS) sum[r][o] += in.at[row[r] * in.row + i * in.column] * own[column[o]];
            }
            UNROLLED(r, TILE_ROWS)
                UNROLLED(o, COLUMNS) out.at[row[r] * out.row + column[o] * out.column] = sum[r][o];
        }
}

/* The same for one row of plain numbers. */
static void add_plain_product(float *restrict out, const float *in, const float *restrict weights, int inputs,
                              int outputs) {
    EACH(i, inputs)
        EACH(o, outputs) out[o] += in[i] * weights[i * outputs + o];
}

INLINE view rows_of(real_matrix m) { return (view){m.at, m.pitch, 1}; }

/* out = [in, 1] weights, for `rows` rows that follow each other and weights [inputs + 1][outputs]. */
static void dense(lanes *out, lanes *in, int rows, const float *weights, int inputs, int outputs) {
    EACH(r, rows)
        EACH(o, outputs) out[r * outputs + o] = all(weights[inputs * outputs + o]);
    add_product((view){out, outputs, 1}, (view){in, inputs, 1}, rows, weights, inputs, outputs);
}

/* outputs += [tanh([inputs, 1] read), 1] write, for one stream. */
static void add_network(const network *net, const lanes *inputs, lanes *outputs) {
    lanes hidden[net->units];
    EACH(unit, net->units) {
        lanes sum = all(net->read[net->inputs * net->units + unit]);
        EACH(i, net->inputs) sum += inputs[i] * net->read[i * net->units + unit];
        hidden[unit] = sum;
    }
    EACH(unit, net->units) hidden[unit] = hyperbolic_tangent(hidden[unit]);
    EACH(o, net->outputs) {
        lanes sum = outputs[o] + net->write[net->units * net->outputs + o];
        EACH(unit, net->units) sum += hidden[unit] * net->write[unit * net->outputs + o];
        outputs[o] = sum;
    }
}
