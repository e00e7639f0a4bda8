version: 1
name: miso-single-cell
system:
  users: 16
  array: {kind: ula, antennas: 64}
  snr_db: 15
channel:
  layout: single-cell
feedback:
  budgets: [24, 46, 66, 118]
  default_budget: 66
