/* Reads kernel.bin, which tf_edn/export/kernel_weights.py writes.
 *
 * The file is little-endian: the 8 bytes "tf-edn\0k", a uint32 version, and then arrays in a fixed order. An array is
 * a uint32 count and as many float32 values. The sizes that come first say what every later count must be.
 */

#include "internal.h"

#define VERSION 2
static const char MAGIC[8] = "tf-edn\0k";

typedef struct {
    const float *next, *end;
    bool damaged;
} reader;

/* After any damage it gives NULL, and sizes are their least, so that only the end of reading needs a check. */
static const float *array(reader *from, size_t count) {
    uint32_t stated = 0;
    from->damaged |= (size_t)(from->end - from->next) <= count;
    if (!from->damaged) memcpy(&stated, from->next, sizeof stated);
    if ((from->damaged |= stated != count)) return NULL;
    const float *values = from->next + 1;
    for (size_t i = 0; i < count; i++) from->damaged |= !isfinite(values[i]);
    from->next = values + count;
    return values;
}

static float number(reader *from, float least, float most) {
    const float *value = array(from, 1);
    from->damaged |= !value || !(least <= *value && *value <= most);
    return from->damaged ? least : *value;
}

static int whole(reader *from, int least, int most) {
    float value = number(from, least, most);
    from->damaged |= value != (int)value;
    return (int)value;
}

static network read_network(reader *from, int inputs, int outputs) {
    network net = {.inputs = inputs, .units = whole(from, 1, 1024), .outputs = outputs};
    net.read = array(from, (size_t)(inputs + 1) * net.units);
    net.write = array(from, (size_t)(net.units + 1) * outputs);
    return net;
}

static void read_station(reader *from, tfedn_station *station) {
    station->ports = 1;
    for (int axis = 0; axis < AXES; axis++) {
        int size = station->shape[axis] = whole(from, 1, 1024 / station->ports);
        station->ports *= size;
        station->dft[axis] = array(from, 2 * size * size);
    }
    station->antennas = whole(from, 1, 16);
    station->layers = whole(from, 1, station->antennas < MAX_LAYERS ? station->antennas : MAX_LAYERS);
    station->usual_streams = whole(from, 1, station->ports);
    station->shortlisted = whole(from, 1, TFEDN_MAX_USERS);
    station->selection_rounds = whole(from, 0, 1 << 16);
    station->rounds = whole(from, 0, MAX_ROUNDS);
    for (int i = 0; station->rounds && i <= station->rounds; i++) {
        int figures = i ? ROUND_FIGURES : INITIAL_FIGURES;
        station->allocations[i].exponents = array(from, 2 * figures);
        station->allocations[i].correction = read_network(from, figures + CONTEXT, 2);
    }
    station->steps = whole(from, 0, 1 << 16);
    station->step_lengths = array(from, station->steps);
    station->error_tilt = number(from, 0, 1);
    station->full_unevenness = number(from, 0.01f, 1);
    station->least_power = number(from, 0, 1);
    station->least_rate = number(from, 0, 100);
    station->staleness_spread = number(from, 0, 10);
    station->link = read_network(from, LINK_FIGURES + CONTEXT, 3);
}

static void read_codec(reader *from, const tfedn_station *station, codec *c) {
    for (int field = 0; field < HEADER; field++) c->header[field] = whole(from, 0, 16);
    c->passes = whole(from, 1, MAX_STAGES);
    for (int pass = 0; pass < c->passes; pass++)
        c->stages = c->pass_ends[pass] = whole(from, c->stages + 1, MAX_STAGES);
    c->usual_bits = number(from, 1, 1e4f);
    float *levels[] = {&c->lowest_gain, &c->gain_step,   &c->lowest_error,
                       &c->error_step,  &c->error_slope, &c->weight_slope};
    for (size_t i = 0; i < sizeof levels / sizeof *levels; i++) *levels[i] = number(from, -100, 100);

    size_t ports = station->ports, polarisations = station->shape[0], passes = c->passes;
    size_t layers = c->layers = station->layers + station->layers % 2, channels = c->channels = polarisations * layers;
    size_t beams = c->beams = whole(from, 1, ports / polarisations);
    size_t padded = c->padded_beams = (beams + WIDEST - 1) / WIDEST * WIDEST;
    size_t units = c->units = whole(from, 1, 256), outputs = (2 + GATES) * channels;
    c->layer_weights = array(from, layers);
    c->basis = array(from, beams * polarisations * ports * 2);
    c->anchors = array(from, ((size_t)1 << c->header[ANCHOR]) * ports * 2);
    c->openings = array(from, ((size_t)1 << c->header[OPENING]) * channels * 2 * padded);
    c->spatial = array(from, passes * SPATIAL * channels * 2 * padded);
    c->delays = array(from, c->stages * DELAY_VECTORS * 2 * DELAYS);
    c->sizes = array(from, passes * SPATIAL);
    c->beam_blur = array(from, beams * padded);
    c->delay_blur = array(from, DELAYS * DELAYS);
    c->filters = array(from, (GATES - 1) * DELAYS * DELAYS);
    c->prior = array(from, DELAYS * 2 * channels * padded);
    c->places = array(from, DELAYS * units * padded);
    c->read = array(from, (4 * channels + units) * units);
    c->mix = array(from, units * units);
    c->write = array(from, (passes + 1) * units * outputs);
    c->overall = array(from, (passes + 1) * (units + layers + 2) * (units + outputs));

    size_t features = c->features = whole(from, 1, 1024);
    c->usual_level = array(from, 3);
    c->read_report = array(from, (5 + 2 * layers + units + 1) * layers * features);
    c->read_subband = array(from, layers * layers * features);
    c->write_layer = array(from, (features + LEVELS + 1) * LAYER_OUTPUTS);
    c->blur = array(from, (3 * ports + 1) * ports);
    c->drift = array(from, 3);
}

tfedn_status tfedn_read_weights(tfedn_station *station, const void *file, size_t size) {
    uint32_t version;
    size_t head = sizeof MAGIC + sizeof version;
    if (!file || size <= head || size % sizeof(float) || memcmp(file, MAGIC, sizeof MAGIC))
        return TFEDN_BAD_WEIGHTS_FILE;
    memcpy(&version, (const char *)file + sizeof MAGIC, sizeof version);
    if (version != VERSION) return TFEDN_UNKNOWN_VERSION;
    if (!(station->file = malloc(size - head))) return TFEDN_NO_MEMORY;
    memcpy(station->file, (const char *)file + head, size - head);

    reader from = {station->file, station->file + (size - head) / sizeof(float), false};
    read_station(&from, station);
    read_codec(&from, station, &station->codec);
    return from.damaged || from.next != from.end ? TFEDN_BAD_WEIGHTS_FILE : TFEDN_OK;
}
