/* One slot from reports to a precoder, with no Python. In this folder:
 *
 *     cc -O3 -fno-math-errno example.c station.c weights.c memory.c avx512.c avx2.c generic.c -lm -o example
 *     ./example ../pretrained/nr-32/kernel.bin 219 reports.bin precoder.bin
 *
 * reports.bin holds the users' reports one after another, for 52 resource blocks in subbands of 4.
 */

#include <stdio.h>
#include <stdlib.h>

#include "tfedn.h"

enum { SUBBANDS = 13, SUBBAND_SIZE = 4 };

static void *need(void *pointer, const char *what) {
    if (!pointer) perror(what), exit(1);
    return pointer;
}

static void check(tfedn_status status) {
    if (status) fprintf(stderr, "%s\n", tfedn_message(status)), exit(1);
}

static uint8_t *read_file(const char *path, size_t *size) {
    FILE *file = need(fopen(path, "rb"), path);
    long length = fseek(file, 0, SEEK_END) ? -1 : ftell(file);
    uint8_t *bytes = need(length < 0 ? NULL : malloc(length + 1), path);
    rewind(file);
    *size = fread(bytes, 1, length, file);
    fclose(file);
    return bytes;
}

int main(int count, char **words) {
    if (count != 5) return fputs("usage: example KERNEL.BIN BITS REPORTS PRECODER\n", stderr), 2;
    int32_t edges[SUBBANDS + 1];
    for (int s = 0; s <= SUBBANDS; s++) edges[s] = s * SUBBAND_SIZE;

    /* Once for each cell. */
    size_t size;
    uint8_t *weights = read_file(words[1], &size);
    tfedn_station *station;
    check(tfedn_station_new(weights, size, edges, SUBBANDS, NULL, &station));
    free(weights);
    tfedn_workspace *workspace = need(tfedn_workspace_new(), "workspace");
    tfedn_description about = tfedn_describe(station);

    /* Once for each report, when it arrives. */
    uint8_t *reports = read_file(words[3], &size);
    int bits = atoi(words[2]);
    size_t length = (bits + 7u) / 8;
    if (!length || !size || size % length || size / length > TFEDN_MAX_USERS)
        return fprintf(stderr, "%s must hold from 1 to %d reports of %d bits\n", words[3], TFEDN_MAX_USERS, bits), 1;
    int users = size / length;
    tfedn_state *states[TFEDN_MAX_USERS];
    for (int user = 0; user < users; user++) {
        states[user] = need(tfedn_state_new(station), "state");
        check(tfedn_decode(states[user], workspace, reports + user * length, bits));
    }

    /* In every slot. */
    size_t columns = (size_t)about.subbands * users * about.layers, values = 2 * columns * about.ports;
    float rates[TFEDN_MAX_USERS];
    int32_t rank[TFEDN_MAX_USERS];
    tfedn_slot slot = {.users = users, .states = (const tfedn_state *const *)states, .outage = 0.1f};
    tfedn_result result = {need(malloc(values * sizeof(float)), "precoder"),
                           need(malloc(columns * sizeof(float)), "SINRs"), rates, rank};
    check(tfedn_precode(station, workspace, &slot, &result));

    for (int user = 0; user < users; user++)
        printf("user %d: rank %d, %.3f bit/s/Hz\n", user, (int)rank[user], rates[user]);
    FILE *file = need(fopen(words[4], "wb"), words[4]);
    if (fwrite(result.precoder, sizeof(float), values, file) != values || fclose(file)) return perror(words[4]), 1;

    for (int user = 0; user < users; user++) tfedn_state_free(states[user]);
    free(result.precoder), free(result.sinr), free(reports);
    tfedn_workspace_free(workspace);
    tfedn_station_free(station);
    return 0;
}
