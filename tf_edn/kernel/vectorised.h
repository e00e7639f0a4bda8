/* All of the code that is compiled once for each instruction set.
 * The includer defines WIDTH, TILE_ROWS, TILE_COLUMNS, and the NAME and SYMBOL of the result. */

/* clang-format off */
#include "lanes.h"
#include "matrix.h"
#include "network.h"
#include "belief.h"
#include "grid.h"
#include "report.h"
#include "shortlist.h"
#include "beamformer.h"
#include "ascent.h"
#include "per_antenna.h"
#include "link.h"
#include "slot.h"
#include "peer.h"
/* clang-format on */

const instruction_set SYMBOL = {NAME, WIDTH, decode_report, write_channel, run_slot, zero_force};
