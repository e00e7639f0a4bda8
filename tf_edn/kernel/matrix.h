/* Products and inverses of small matrices, a different one in each lane. Nearly all of a slot's time is spent here.
 *
 * A product is made in tiles of TILE_ROWS x TILE_COLUMNS sums that stay in registers. A tile at an edge repeats the
 * last row or column, which writes the same value twice and needs no second loop.
 */

/* Rows lie `pitch` apart. An odd pitch keeps a column from falling into one set of the cache. */
typedef struct {
    pair *at;
    int rows, columns, pitch;
} matrix;

typedef struct {
    lanes *at;
    int rows, columns, pitch;
} real_matrix;

#define ROW(m, i) ((m).at + (ptrdiff_t)(i) * (m).pitch)

static matrix take_matrix(tfedn_workspace *workspace, int rows, int columns) {
    return (matrix){TAKE(workspace, pair, (size_t)rows * (columns | 1)), rows, columns, columns | 1};
}

static real_matrix take_real_matrix(tfedn_workspace *workspace, int rows, int columns) {
    return (real_matrix){TAKE(workspace, lanes, (size_t)rows * (columns | 1)), rows, columns, columns | 1};
}

INLINE int within(int index, int count) { return index < count ? index : count - 1; }

enum { ADJOINT = 1, LOWER = 2 };

/* sum[i][j] = sum over k of row[i][k] column[j][k step], or of the column's conjugate. */
INLINE void tile(pair sum[TILE_ROWS][TILE_COLUMNS], const pair **row, const pair **column, int length, int step,
                 bool conjugated) {
    UNROLLED(i, TILE_ROWS)
        UNROLLED(j, TILE_COLUMNS) sum[i][j] = (pair){0};
    for (ptrdiff_t k = 0; k < length; k++) UNROLLED(j, TILE_COLUMNS) {
            pair factor = conjugated ? conjugate(column[j][k * step]) : column[j][k * step];
            UNROLLED(i, TILE_ROWS) sum[i][j] = plus_product(sum[i][j], row[i][k], factor);
        }
}

INLINE void tiled_product(matrix c, matrix a, matrix b, int form) {
    for (int top = 0; top < c.rows; top += TILE_ROWS)
        for (int left = 0; left < c.columns && (!(form & LOWER) || left < top + TILE_ROWS); left += TILE_COLUMNS) {
            const pair *row[TILE_ROWS], *column[TILE_COLUMNS];
            pair sum[TILE_ROWS][TILE_COLUMNS];
            UNROLLED(i, TILE_ROWS) row[i] = ROW(a, within(top + i, c.rows));
            UNROLLED(j, TILE_COLUMNS) column[j] = b.at + within(left + j, c.columns) * (form & ADJOINT ? b.pitch : 1);
            tile(sum, row, column, a.columns, form & ADJOINT ? 1 : b.pitch, form & ADJOINT);
            UNROLLED(i, TILE_ROWS)
                UNROLLED(j, TILE_COLUMNS) ROW(c, within(top + i, c.rows))[within(left + j, c.columns)] = sum[i][j];
        }
}

/* C = A B, C = A B^H, and the lower triangle of C = A B^H. */
static void product(matrix c, matrix a, matrix b) { tiled_product(c, a, b, 0); }
static void inner_products(matrix c, matrix a, matrix b) { tiled_product(c, a, b, ADJOINT); }
static void lower_inner_products(matrix c, matrix a, matrix b) { tiled_product(c, a, b, ADJOINT | LOWER); }

/* C = A B^T. */
static void real_inner_products(real_matrix c, real_matrix a, real_matrix b) {
    enum { ROWS = 2 * TILE_ROWS };
    for (int top = 0; top < c.rows; top += ROWS)
        for (int left = 0; left < c.columns; left += TILE_COLUMNS) {
            const lanes *row[ROWS], *column[TILE_COLUMNS];
            lanes sum[ROWS][TILE_COLUMNS];
            UNROLLED(i, ROWS) row[i] = ROW(a, within(top + i, c.rows));
            UNROLLED(j, TILE_COLUMNS) column[j] = ROW(b, within(left + j, c.columns));
            UNROLLED(i, ROWS)
                UNROLLED(j, TILE_COLUMNS) sum[i][j] = all(0);
            EACH(k, a.columns)
                UNROLLED(j, TILE_COLUMNS)
                    UNROLLED(i, ROWS) sum[i][j] += row[i][k] * column[j][k];
            UNROLLED(i, ROWS)
                UNROLLED(j, TILE_COLUMNS) ROW(c, within(top + i, c.rows))[within(left + j, c.columns)] = sum[i][j];
        }
}

/* The inverse of G + diag(loading), from the lower triangle of a positive semidefinite G and a loading above zero.
 *
 * This is Cholesky's elimination, carried through the rows above each pivot too, which leaves minus the inverse.
 */
static void loaded_inverse(matrix inverse, matrix gram, const lanes *loading) {
    int size = gram.rows;
    pair column[size];
    EACH(i, size) {
        EACH(j, i) ROW(inverse, i)[j] = ROW(gram, i)[j];
        ROW(inverse, i)[i] = (pair){ROW(gram, i)[i].re + loading[i], all(0)};
    }
    EACH(k, size) {
        /* Only rounding can take a pivot below its loading. */
        lanes reciprocal = 1 / larger(ROW(inverse, k)[k].re, loading[k]);
        EACH(i, size) {
            pair *entry = i < k ? &ROW(inverse, k)[i] : &ROW(inverse, i)[k];
            column[i] = i < k ? conjugate(*entry) : *entry;
            *entry = (pair){0};
        }
        /* With -1 here, one update also leaves column / pivot in the cleared column, and -1 / pivot at the pivot. */
        column[k] = (pair){all(-1), all(0)};
        EACH(i, size) {
            pair *row = ROW(inverse, i), factor = scaled(column[i], -reciprocal);
            EACH(j, i + 1) row[j] = plus_product(row[j], factor, conjugate(column[j]));
        }
    }
    EACH(i, size) {
        EACH(j, i) {
            ROW(inverse, i)[j] = scaled(ROW(inverse, i)[j], all(-1));
            ROW(inverse, j)[i] = conjugate(ROW(inverse, i)[j]);
        }
        ROW(inverse, i)[i] = (pair){-ROW(inverse, i)[i].re, all(0)};
    }
}

/* Each row from beamspace to the ports, or back, in place: a DFT along each axis of the array.
 *
 * A step transforms the slowest axis and makes it the fastest, so after the last they are all in order again.
 */
static void transform_rows(const tfedn_station *station, matrix rows, bool to_ports) {
    int ports = rows.columns;
    pair spare[2][ports];
    EACH(i, rows.rows) {
        const pair *in = ROW(rows, i);
        EACH(axis, AXES) {
            int size = station->shape[axis], rest = ports / size;
            pair *out = axis == AXES - 1 ? ROW(rows, i) : spare[axis];
            EACH(j, size) {
                const float *twiddle = station->dft[axis] + 2 * j * size;
                for (int first = 0; first < rest; first += TILE_COLUMNS) {
                    pair sum[TILE_COLUMNS] = {0};
                    EACH(k, size) {
                        pair factor = {all(twiddle[2 * k]), all(to_ports ? twiddle[2 * k + 1] : -twiddle[2 * k + 1])};
                        UNROLLED(r, TILE_COLUMNS) sum[r] = plus_product(sum[r], in[k * rest + within(first + r, rest)], factor);
                    }
                    UNROLLED(r, TILE_COLUMNS) out[within(first + r, rest) * size + j] = sum[r];
                }
            }
            in = out;
        }
    }
}
