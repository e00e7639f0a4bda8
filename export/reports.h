/* Reports as format.md specifies them, in C99 without allocation.
 *
 * A writer returns the report's length in bytes, or -1 without writing if an index is outside its field.
 * A reader returns 1 for an intact report, 0 for a damaged one, and -1 for a fixed-length report of the
 * wrong length. `crc` is the manifest's flag.
 */
#ifndef EDN_REPORTS_H
#define EDN_REPORTS_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The longest fixed-length report, and the room that the range coder needs for this many indices. */
#define EDN_FIXED_BYTES 130
#define EDN_RANGE_BYTES(fields) (25 * (fields) / 8 + 12)

int edn_write_fixed(const int32_t *indices, const int32_t *widths, int fields, int crc, uint8_t *report);
int edn_read_fixed(const uint8_t *report, int length, const int32_t *widths, int fields, int crc, int32_t *indices);

/* `counts` holds the frequency tables end to end, and `sizes` the length of each. */
int edn_write_range(const int32_t *indices, const uint64_t *counts, const int32_t *sizes, int fields, int crc,
                    uint8_t *report);
int edn_read_range(const uint8_t *report, int length, const uint64_t *counts, const int32_t *sizes, int fields,
                   int crc, int32_t *indices);

#ifdef __cplusplus
}
#endif
#endif
