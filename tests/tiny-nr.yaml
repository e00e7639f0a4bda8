# The tiny system with the NR codec, three antennas for each user, and moving users on two carriers.
version: 2
extends: tiny.yaml
name: tiny-nr
system:
  user_antennas: 3
  array: {kind: panel, antennas: 8, rows: 2, polarisations: 2}
  band: {samples: 25, subband_size: 8, start: 3}
channel:
  model: tr38901
  tr38901: &pool {users: 256, seed: 7}
feedback:
  budgets: [32]
  default_budget: 32
training:
  carriers:
    - {band: {samples: 25, subband_size: 8, start: 3}, tr38901: *pool}
    - {band: {samples: 26, subband_size: 4}, tr38901: *pool}
  snr_spread_db: 6
  aged_share: 0.5
  weighted_share: 0.5
structured:
  nr: {search_width: 2, context_units: 4, fit_users: 128, fit_steps: 30, fit_batch: 8, rank_bits: [4, 4, 4]}
  inverse_steps: 6
  selection_rounds: 0
  schedule: {epochs: 1, batch_size: 4}
evaluation: {drops: 4, slots: 0, snrs_db: [15], bit_error_rates: [], loss_rates: []}
