"""Input past these sizes is refused before it is allocated."""

MAX_ANTENNAS = 1024
MAX_USER_ANTENNAS = 16
MAX_USERS = 256
MAX_BATCH = 4096
# A wideband system's frequency samples (an NR carrier has at most 3,300 subcarriers), and its subbands.
MAX_SAMPLES = 4096
MAX_SUBBANDS = 512
MAX_REPORT_BITS = 1024
MIN_NR_REPORT_BITS = 32
MAX_CONFIG_BYTES = 1 << 20
MAX_MANIFEST_BYTES = 64 << 20
MAX_BUNDLE_FILE_BYTES = 2 << 30
MAX_REQUEST_BYTES = 16 << 20
MAX_CONFIG_VALUES = 10_000
# Complex channel entries in one training batch.
MAX_BATCH_VALUES = 1 << 26
# A channel file's complex entries, its users' channels, and the cells of one cell array.
MAX_FILE_VALUES = 1 << 32
MAX_FILE_CHANNELS = 1 << 25
MAX_FILE_CELLS = 200_000
# Formats that can only be read whole: .npz and MATLAB v5, once decompressed.
MAX_LOADED_BYTES = 1 << 31
MAX_EVALUATION_VALUES = 1 << 25  # channel entries over all the drops of one evaluation
MAX_RESPONSE_VALUES = 1 << 22
MAX_THREADS = 256
