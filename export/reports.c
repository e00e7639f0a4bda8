#include "reports.h"

#include <string.h>

#define WORD ((uint64_t)1 << 32)
#define TOTAL ((uint64_t)1 << 24)

/* `count` bits from position `at`, with zeros from position `end` on. */
static uint64_t get_bits(const uint8_t *bytes, int at, int count, int end) {
    uint64_t value = 0;
    for (; count--; at++) value = value << 1 | (at < end && (bytes[at / 8] >> (7 - at % 8) & 1));
    return value;
}

/* Add `value` to the big-endian number in the first `end` bits. Over zeros, this writes a field. */
static void add_bits(uint8_t *bytes, int end, uint64_t value) {
    for (int at = end - 1; value && at >= 0; at--) {
        uint64_t old = get_bits(bytes, at, 1, end), bit = value & 1;
        bytes[at / 8] ^= (uint8_t)(bit << (7 - at % 8));
        value = (value >> 1) + (old & bit);
    }
}

static int crc_bits(int crc, int payload) { return !crc || payload < 12 ? 0 : payload < 20 ? 6 : 11; }

static uint64_t parity(const uint8_t *report, int payload, int degree) {
    uint64_t rest = 0;
    for (int at = 0; degree && at < payload + degree; at++) {
        rest = rest << 1 | get_bits(report, at, 1, payload);
        if (rest >> degree) rest ^= degree == 6 ? 0x61 : 0xE21;
    }
    return rest;
}

static int intact(const uint8_t *report, int payload, int degree) {
    return parity(report, payload, degree) == get_bits(report, payload, degree, payload + degree);
}

static int sum(const int32_t *widths, int fields) {
    int total = 0;
    while (fields--) total += widths[fields];
    return total;
}

int edn_write_fixed(const int32_t *indices, const int32_t *widths, int fields, int crc, uint8_t *report) {
    int payload = sum(widths, fields), degree = crc_bits(crc, payload), length = (payload + degree + 7) / 8;
    for (int field = 0; field < fields; field++)
        if (indices[field] < 0 || indices[field] >> widths[field]) return -1;
    memset(report, 0, (size_t)length);
    for (int field = 0, end = 0; field < fields; field++) {
        end += widths[field];
        add_bits(report, end, (uint64_t)indices[field]);
    }
    add_bits(report, payload + degree, parity(report, payload, degree));
    return length;
}

int edn_read_fixed(const uint8_t *report, int length, const int32_t *widths, int fields, int crc, int32_t *indices) {
    int payload = sum(widths, fields), degree = crc_bits(crc, payload);
    if (length != (payload + degree + 7) / 8) return -1;
    for (int field = 0, at = 0; field < fields; at += widths[field++])
        indices[field] = (int32_t)get_bits(report, at, widths[field], payload);
    return intact(report, payload, degree);
}

/* Where value `index` of a table starts, out of 2^24. A fast decoder would tabulate these once. */
static uint64_t edge(const uint64_t *counts, int size, int index) {
    uint64_t before = 0, total = 0;
    for (int at = 0; at < size; at++) {
        total += counts[at];
        if (at < index) before = total;
    }
    return (uint64_t)index + before * (TOTAL - (uint64_t)size) / total;
}

/* Round the number in `report` up to a multiple of its bit `keep`, and return how much it rose.
 * The result saturates, and the number changes only if `apply` is set. */
static uint64_t round_up(uint8_t *report, int keep, int precision, int apply) {
    uint64_t rise = 0, any = 0;
    for (int at = keep; at < precision; at++) {
        uint64_t bit = get_bits(report, at, 1, precision);
        any |= bit;
        rise = rise >> 63 ? UINT64_MAX : rise << 1 | !bit;
        if (apply) report[at / 8] &= (uint8_t) ~(0x80 >> at % 8);
    }
    if (apply) add_bits(report, keep, any);
    return !any ? 0 : rise + (rise != UINT64_MAX);
}

int edn_write_range(const int32_t *indices, const uint64_t *counts, const int32_t *sizes, int fields, int crc,
                    uint8_t *report) {
    uint64_t span = UINT64_MAX;
    int precision = 64;
    for (int field = 0; field < fields; field++)
        if (indices[field] < 0 || indices[field] >= sizes[field]) return -1;
    memset(report, 0, (size_t)EDN_RANGE_BYTES(fields)); /* it holds `low` */
    for (int field = 0; field < fields; counts += sizes[field++]) {
        if (sizes[field] == 1) continue;
        uint64_t unit = span >> 24, start = edge(counts, sizes[field], indices[field]);
        add_bits(report, precision, unit * start);
        span = unit * (edge(counts, sizes[field], indices[field] + 1) - start);
        if (span < WORD) span <<= 32, precision += 32;
    }
    span -= round_up(report, precision - 32, precision, 1);
    for (int length = crc ? 3 : 1;; length++) {
        int degree = crc_bits(crc, 8 * length - 6), payload = 8 * length - degree;
        if (round_up(report, payload, precision, 0) >= span) continue;
        round_up(report, payload, precision, 1);
        add_bits(report, 8 * length, parity(report, payload, degree));
        return length;
    }
}

int edn_read_range(const uint8_t *report, int length, const uint64_t *counts, const int32_t *sizes, int fields,
                   int crc, int32_t *indices) {
    if (length < (crc ? 3 : 1) || length > EDN_RANGE_BYTES(fields)) return 0;
    int degree = crc_bits(crc, 8 * length - 6), payload = 8 * length - degree, at = 64;
    uint64_t offset = get_bits(report, 0, 64, payload), span = UINT64_MAX;
    for (int field = 0; field < fields; counts += sizes[field++]) {
        int index = indices[field] = 0, size = sizes[field];
        if (size == 1) continue;
        uint64_t unit = span >> 24, position = offset / unit;
        if (position >= TOTAL) return 0;
        while (edge(counts, size, index + 1) <= position) index++;
        uint64_t start = edge(counts, size, index);
        offset -= unit * start;
        span = unit * (edge(counts, size, index + 1) - start);
        if (span < WORD) offset = offset << 32 | get_bits(report, at, 32, payload), span <<= 32, at += 32;
        indices[field] = index;
    }
    return intact(report, payload, degree);
}
