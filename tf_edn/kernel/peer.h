/* Regularised zero forcing with the same routines and nothing else: the benchmark's unit of time. */

/* `w` gets the rows of (H H^H + I)^-1 H at unit norm. Both are [blocks][rows][N | 1][2][WIDTH]. */
static tfedn_status zero_force(const tfedn_station *station, tfedn_workspace *workspace, int rows, float *h, float *w) {
    int ports = station->ports, pitch = ports | 1;
    matrix gram = take_matrix(workspace, rows, rows), inverse = take_matrix(workspace, rows, rows);
    if (workspace->exhausted) return TFEDN_NO_MEMORY;
    lanes loading[rows];
    EACH(i, rows) loading[i] = all(1);
    EACH(block, station->blocks) {
        size_t first = (size_t)block * rows * pitch;
        matrix channel = {(pair *)h + first, rows, ports, pitch}, beams = {(pair *)w + first, rows, ports, pitch};
        lower_inner_products(gram, channel, channel);
        loaded_inverse(inverse, gram, loading);
        product(beams, inverse, channel);
        EACH(i, rows) to_full_power((matrix){ROW(beams, i), 1, ports, pitch});
    }
    return TFEDN_OK;
}
