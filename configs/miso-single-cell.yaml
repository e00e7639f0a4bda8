version: 2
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
training:
  snr_range_db: [5, 20]
structured:  # sized for latency
  codec: {search_width: 9, taper: true, late_stage_bits: 9}
  rounds: 1
  inverse_steps: 4
  train_steps: 0
  inference_steps: 0
