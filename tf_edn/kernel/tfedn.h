/* tf-edn's base station in C: from CSI reports to precoders, SINRs and rates. example.c shows a whole slot.
 *
 * S subbands, K users, L layers, N ports. A complex value is two floats, the real part first.
 * Threads may share a station, and states that nobody is writing. Each needs a workspace of its own.
 */
#ifndef TFEDN_H
#define TFEDN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { TFEDN_MAX_USERS = 256, TFEDN_MIN_BITS = 32, TFEDN_MAX_BITS = 1024 };

typedef enum {
    TFEDN_OK,
    TFEDN_NO_MEMORY,
    TFEDN_BAD_WEIGHTS_FILE,
    TFEDN_UNKNOWN_VERSION,
    TFEDN_BAD_BAND,
    TFEDN_BAD_INSTRUCTIONS,
    TFEDN_BAD_REPORT,
    TFEDN_BAD_STATE,
    TFEDN_BAD_USERS,
    TFEDN_BAD_STALENESS,
    TFEDN_BAD_USER_WEIGHT,
    TFEDN_BAD_OUTAGE,
    TFEDN_NOT_FINITE,
} tfedn_status;

/* A sentence that names the cause. */
const char *tfedn_message(tfedn_status status);

/* A bundle's base station on one band. */
typedef struct tfedn_station tfedn_station;

typedef struct {
    int subbands, layers, ports;
    const char *instructions;
} tfedn_description;

/* `file` holds the bundle's kernel.bin, and may be freed afterwards. Subband s covers the resource blocks from edges[s]
 * up to edges[s + 1]. `instructions` is "avx512", "avx2", "generic", or NULL for the best that the processor has. */
tfedn_status tfedn_station_new(const void *file, size_t size, const int32_t *edges, int subbands,
                               const char *instructions, tfedn_station **station);
tfedn_description tfedn_describe(const tfedn_station *station);
void tfedn_station_free(tfedn_station *station);

/* Scratch memory. It grows to the largest slot that it has seen, and from then on a slot allocates nothing. */
typedef struct tfedn_workspace tfedn_workspace;

tfedn_workspace *tfedn_workspace_new(void); /* NULL without the memory */
void tfedn_workspace_free(tfedn_workspace *workspace);

/* What a station knows of one user. It must not outlive its station. */
typedef struct tfedn_state tfedn_state;

tfedn_state *
tfedn_state_new(const tfedn_station *station); /* of a user who is not served, or NULL without the memory */
void tfedn_state_free(tfedn_state *state);

/* Replaces the state by what the first `bits` of a report say, most significant bit first. Any bits decode. A CRC or a
 * checksum follows them on the air, and is for the caller to check. On failure the state is as it was. */
tfedn_status tfedn_decode(tfedn_state *state, tfedn_workspace *workspace, const uint8_t *report, int bits);
/* The reported channel over the noise amplitude, complex [S][L][N], with zero rows beyond its rank. */
void tfedn_channel(const tfedn_state *state, float *channel);

typedef struct {
    int users;                        /* K, from 1 to TFEDN_MAX_USERS */
    const tfedn_state *const *states; /* [K], NULL for a user with no report */
    const double *staleness;          /* [K] in [0, 1], or NULL: the share of a report's power that has moved since */
    const double *weights;            /* [K] at least 0, or NULL: each user's weight in the sum rate */
    bool per_antenna;                 /* at most 1/N from each antenna, and not only 1 in all, in each subband */
    double outage;                    /* 0 for mean rates, or in (0, 1): how often the true rate may fall short */
} tfedn_slot;

typedef struct {
    float *precoder; /* complex [S][K][N][L]. A layer that is not sent is a zero column */
    float *sinr;     /* [S][K][L], linear */
    float *rates;    /* [K] in bit/s/Hz */
    int32_t *rank;   /* [K]: the layers sent */
} tfedn_result;

/* Maximises the expected weighted sum rate. On failure the result must not be used. */
tfedn_status tfedn_precode(const tfedn_station *station, tfedn_workspace *workspace, const tfedn_slot *slot,
                           const tfedn_result *result);

#ifdef __cplusplus
}
#endif
#endif
