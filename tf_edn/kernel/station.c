/* The public calls: each checks its arguments, and hands over to the code for the processor's instruction set. */

#include "internal.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#define PI 3.14159265358979

const char *tfedn_message(tfedn_status status) {
    switch (status) {
    case TFEDN_OK: return "no error";
    case TFEDN_NO_MEMORY: return "out of memory";
    case TFEDN_BAD_WEIGHTS_FILE: return "the kernel's weights file is damaged, or is not one";
    case TFEDN_UNKNOWN_VERSION: return "the kernel's weights file is of a version that this release cannot read";
    case TFEDN_BAD_BAND: return "a band must have from 1 to 19 subbands, whose edges rise from 0";
    case TFEDN_BAD_INSTRUCTIONS:
        return "the instruction set must be avx512, avx2 or generic, and one that this processor has";
    case TFEDN_BAD_REPORT: return "a report must have from 32 to 1024 bits, and the bytes to hold them";
    case TFEDN_BAD_STATE: return "a state must come from this station";
    case TFEDN_BAD_USERS: return "a slot must have from 1 to 256 users";
    case TFEDN_BAD_STALENESS: return "each staleness must be from 0 to 1";
    case TFEDN_BAD_USER_WEIGHT: return "`weights` must be finite and at least 0";
    case TFEDN_BAD_OUTAGE: return "`outage` must lie between 0 and 1";
    case TFEDN_NOT_FINITE: return "the states give no finite precoder: their gains are far too large";
    }
    return "unknown status";
}

static const instruction_set *choose_instructions(const char *name) {
    const instruction_set *usable[3];
    int count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) usable[count++] = &tfedn_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) usable[count++] = &tfedn_avx2;
#endif
    usable[count++] = &tfedn_generic;
    for (int i = 0; i < count; i++)
        if (!name || !strcmp(name, usable[i]->name)) return usable[i];
    return NULL;
}

static tfedn_status set_band(tfedn_station *station, const int32_t *edges, int subbands) {
    if (!edges || subbands < 1 || subbands > MAX_SUBBANDS || edges[0]) return TFEDN_BAD_BAND;
    for (int s = 0; s < subbands; s++)
        if (edges[s + 1] <= edges[s]) return TFEDN_BAD_BAND;
    int width = station->instructions->width;
    station->subbands = subbands, station->blocks = (subbands + width - 1) / width;
    int places = station->blocks * width;
    if (!(station->shares = tfedn_allocate(sizeof(float) * places * (1 + 2 * DELAYS)))) return TFEDN_NO_MEMORY;
    station->from_delays = station->shares + places;
    station->band_figures[0] = logf((float)subbands / DELAYS),
    station->band_figures[1] = logf(edges[subbands] / (4.f * subbands));
    for (int d = 0; d < DELAYS; d++) station->resolved[d] = fabs(d - DELAYS / 2 - 0.25) < subbands / 2.0;
    for (int place = 0; place < places; place++) {
        int s = place < subbands ? place : subbands - 1;
        station->shares[place] = place == s ? (float)(edges[s + 1] - edges[s]) / edges[subbands] : 0;
        for (int d = 0; d < DELAYS; d++) {
            double angle = -2 * PI * (s - (subbands - 1) / 2.0) * (d - DELAYS / 2) / subbands;
            float *turn = station->from_delays + (place / width * DELAYS + d) * 2 * width + place % width;
            turn[0] = station->resolved[d] * cos(angle), turn[width] = station->resolved[d] * sin(angle);
        }
    }
    return TFEDN_OK;
}

tfedn_status tfedn_station_new(const void *file, size_t size, const int32_t *edges, int subbands,
                               const char *instructions, tfedn_station **station) {
    tfedn_station *made = calloc(1, sizeof *made);
    tfedn_status status = made ? tfedn_read_weights(made, file, size) : TFEDN_NO_MEMORY;
    if (!status && !(made->instructions = choose_instructions(instructions))) status = TFEDN_BAD_INSTRUCTIONS;
    if (!status) status = set_band(made, edges, subbands);
    if (status) tfedn_station_free(made);
    *station = status ? NULL : made;
    return status;
}

tfedn_description tfedn_describe(const tfedn_station *station) {
    return (tfedn_description){station->subbands, station->antennas, station->ports, station->instructions->name};
}

void tfedn_station_free(tfedn_station *station) {
    if (station) free(station->file), free(station->shares);
    free(station);
}

/* A stream that fades out passes through denormal numbers, on which some processors are a hundred times slower. */
static unsigned begin_call(tfedn_workspace *workspace) {
    unsigned mode = 0;
    restart(workspace);
#ifdef __x86_64__
    enum { FLUSH_TO_ZERO = 0x8000, DENORMALS_ARE_ZERO = 0x40 };
    mode = _mm_getcsr();
    _mm_setcsr(mode | FLUSH_TO_ZERO | DENORMALS_ARE_ZERO);
#endif
    return mode;
}

static tfedn_status end_call(unsigned mode, tfedn_status status) {
#ifdef __x86_64__
    _mm_setcsr(mode);
#endif
    (void)mode;
    return status;
}

tfedn_status tfedn_decode(tfedn_state *state, tfedn_workspace *workspace, const uint8_t *report, int bits) {
    const codec *c = &state->station->codec;
    if (!report || bits < TFEDN_MIN_BITS || bits > TFEDN_MAX_BITS) return TFEDN_BAD_REPORT;
    int32_t fields[HEADER + MAX_STAGES] = {0};
    int stages = 0;
    for (int field = 0, at = 0; field < HEADER + c->stages; field++) {
        int start = at, end = at + (field < HEADER ? c->header[field] : STAGE_BITS);
        for (; at < end && at < bits; at++) fields[field] = fields[field] << 1 | (report[at / 8] >> (7 - at % 8) & 1);
        /* The last stage may be cut short, down to its phase. */
        stages += field >= HEADER && at - start >= PHASE_BITS;
    }
    unsigned mode = begin_call(workspace);
    return end_call(mode, state->station->instructions->decode_report(state, workspace, fields, bits, stages));
}

void tfedn_channel(const tfedn_state *state, float *channel) {
    const tfedn_station *station = state->station;
    memset(channel, 0, 2 * sizeof *channel * station->subbands * station->antennas * station->ports);
    station->instructions->write_channel(state, channel);
}

tfedn_status tfedn_precode(const tfedn_station *station, tfedn_workspace *workspace, const tfedn_slot *slot,
                           const tfedn_result *result) {
    if (slot->users < 1 || slot->users > TFEDN_MAX_USERS) return TFEDN_BAD_USERS;
    if (!(slot->outage >= 0 && slot->outage < 1)) return TFEDN_BAD_OUTAGE;
    double asked[TFEDN_MAX_USERS], largest = 0;
    for (int user = 0; user < slot->users; user++) {
        const tfedn_state *state = slot->states[user];
        double weight = slot->weights ? slot->weights[user] : 1, stale = slot->staleness ? slot->staleness[user] : 0;
        if (state && state->station != station) return TFEDN_BAD_STATE;
        if (!(weight >= 0 && weight < INFINITY)) return TFEDN_BAD_USER_WEIGHT;
        if (!(stale >= 0 && stale <= 1)) return TFEDN_BAD_STALENESS;
        asked[user] = state && state->rank ? weight : 0;
        largest = fmax(largest, asked[user]);
    }
    float weights[TFEDN_MAX_USERS];
    for (int user = 0; user < slot->users; user++) weights[user] = asked[user] ? asked[user] / largest : 0;
    size_t columns = (size_t)station->subbands * slot->users * station->antennas;
    memset(result->precoder, 0, 2 * columns * station->ports * sizeof *result->precoder);
    memset(result->sinr, 0, columns * sizeof *result->sinr);
    memset(result->rates, 0, slot->users * sizeof *result->rates);
    memset(result->rank, 0, slot->users * sizeof *result->rank);
    unsigned mode = begin_call(workspace);
    return end_call(mode, station->instructions->run_slot(station, workspace, slot, weights, result));
}
