/* The kernel for any processor. The compiler maps its four lanes to SSE2 or NEON. */

#include "internal.h"

#define NAME "generic"
#define SYMBOL tfedn_generic
#define WIDTH 4
#define TILE_ROWS 2
#define TILE_COLUMNS 2
#include "vectorised.h"
