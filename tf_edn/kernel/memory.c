/* Aligned memory: for a user's state, and for the workspace that keeps it from one call to the next. */

#include "internal.h"

void *tfedn_allocate(size_t size) {
    return aligned_alloc(ALIGNMENT, (size / ALIGNMENT + (size % ALIGNMENT || !size)) * ALIGNMENT);
}

tfedn_state *tfedn_state_new(const tfedn_station *station) {
    tfedn_state *state = malloc(sizeof *state);
    size_t values = layer_offset(station, station->blocks, 0);
    float *memory = tfedn_allocate((values + station->ports) * sizeof(float));
    if (!state || !memory) return free(state), free(memory), NULL;
    *state = (tfedn_state){.station = station, .drift = memory + values, .values = memory};
    return state;
}

void tfedn_state_free(tfedn_state *state) {
    if (state) free(state->values);
    free(state);
}

tfedn_workspace *tfedn_workspace_new(void) { return calloc(1, sizeof(tfedn_workspace)); }

void tfedn_workspace_free(tfedn_workspace *workspace) {
    if (!workspace) return;
    for (int i = 0; i < workspace->count; i++) free(workspace->buffers[i].memory);
    free(workspace->buffers);
    free(workspace);
}

/* NULL marks the workspace as exhausted, so that a caller checks once for all that it took. */
void *tfedn_take(tfedn_workspace *workspace, size_t size) {
    if (workspace->taken == workspace->count) {
        void *more = realloc(workspace->buffers, (workspace->count + 1) * sizeof *workspace->buffers);
        if (!more) return workspace->exhausted = true, NULL;
        workspace->buffers = more;
        memset(&workspace->buffers[workspace->count++], 0, sizeof *workspace->buffers);
    }
    int next = workspace->taken++;
    if (!workspace->buffers[next].memory || workspace->buffers[next].size < size) {
        free(workspace->buffers[next].memory);
        workspace->buffers[next].memory = tfedn_allocate(size);
        workspace->buffers[next].size = size;
    }
    workspace->exhausted |= !workspace->buffers[next].memory;
    return workspace->buffers[next].memory;
}
