/* Arithmetic on WIDTH subbands at once, one in each lane of a vector. Real and imaginary parts lie apart. */

typedef float lanes __attribute__((vector_size(4 * WIDTH), may_alias));
typedef int32_t mask __attribute__((vector_size(4 * WIDTH), may_alias));
typedef struct {
    lanes re, im;
} pair;

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 8") EACH(i, count)

INLINE lanes all(float x) { return x - (lanes){0}; }
INLINE lanes where(mask condition, lanes yes, lanes no) {
    return (lanes)((condition & (mask)yes) | (~condition & (mask)no));
}
INLINE lanes larger(lanes a, lanes b) { return where(a > b, a, b); }
INLINE lanes smaller(lanes a, lanes b) { return where(a < b, a, b); }

INLINE float lane_sum(lanes x) {
    UNROLLED(fold, 4) {
        int half = WIDTH / 2 >> fold;
        UNROLLED(lane, half) x[lane] += x[lane + half];
    }
    return x[0];
}

INLINE lanes root(lanes x) {
    lanes result;
    EACH(lane, WIDTH) result[lane] = __builtin_sqrtf(x[lane]);
    return result;
}

/* ln x for x > 0: with x = 2^e m and m near 1, it is e ln 2 + 2 atanh((m - 1) / (m + 1)). */
INLINE lanes logarithm(lanes x) {
    mask exponent = ((mask)x - (mask)all(0.70710678f)) >> 23;
    lanes m = (lanes)((mask)x - exponent * (1 << 23)), s = (m - 1) / (m + 1), z = s * s;
    lanes series = s * (2 + z * (2.f / 3 + z * (2.f / 5 + z * (2.f / 7 + z * (2.f / 9)))));
    return __builtin_convertvector(exponent, lanes) * 0.69314718f + series;
}

/* e^x = 2^k e^r with |r| <= ln 2 / 2. It stays between e^-80 and e^80. */
INLINE lanes exponential(lanes x) {
    x = smaller(larger(x, all(-80)), all(80));
    mask biased = __builtin_convertvector(x * 1.44269504f + 127.5f, mask);
    lanes k = __builtin_convertvector(biased - 127, lanes), r = x - k * 0.693359375f + k * 2.12194440e-4f;
    lanes series = 1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
    return series * (lanes)(biased << 23);
}

INLINE lanes hyperbolic_tangent(lanes x) { return 1 - 2 / (exponential(2 * x) + 1); }

/* In place, across `count` vectors. */
static void softmax(lanes *x, int count) {
    lanes top = x[0], sum = {0};
    EACH(i, count) top = larger(top, x[i]);
    EACH(i, count) sum += x[i] = exponential(x[i] - top);
    sum = 1 / sum;
    EACH(i, count) x[i] *= sum;
}

INLINE lanes squared(pair a) { return a.re * a.re + a.im * a.im; }
INLINE pair scaled(pair a, lanes by) { return (pair){a.re * by, a.im * by}; }
INLINE pair conjugate(pair a) { return (pair){a.re, -a.im}; }
INLINE pair plus_scaled(pair sum, pair a, lanes by) { return (pair){sum.re + a.re * by, sum.im + a.im * by}; }
INLINE pair where_pair(mask condition, pair yes, pair no) {
    return (pair){where(condition, yes.re, no.re), where(condition, yes.im, no.im)};
}

/* sum + a b, written so that it compiles to four fused operations. */
INLINE pair plus_product(pair sum, pair a, pair b) {
    return (pair){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* The squared norm of a row. */
INLINE lanes energy(const pair *row, int length) {
    lanes re = {0}, im = {0};
    EACH(n, length) re += row[n].re * row[n].re, im += row[n].im * row[n].im;
    return re + im;
}

/* a b^H for two rows, in two sums so that neither waits for the other. */
INLINE pair inner(const pair *a, const pair *b, int length) {
    pair even = {0}, odd = {0};
    EACH(n, length) {
        pair sum = plus_product(even, a[n], conjugate(b[n]));
        even = odd, odd = sum;
    }
    return plus_scaled(even, odd, all(1));
}
