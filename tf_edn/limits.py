"""Input past these sizes is refused before it is allocated."""

MAX_ANTENNAS = 1024
MAX_USER_ANTENNAS = 16
MAX_USERS = 256
MAX_BATCH = 4096
MAX_REPORT_BITS = 1024
MAX_CONFIG_BYTES = 1 << 20
