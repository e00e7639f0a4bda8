version: 2
name: uma-wideband
system:
  users: 8
  user_antennas: 2
  array: {kind: panel, antennas: 32, rows: 2, polarisations: 2}
  band: {samples: 52, subbands: 13}
channel:
  model: tr38901
feedback:
  budgets: [68, 98, 124, 219, 332, 553]
  default_budget: 219
training:
  snr_range_db: [5, 20]
  teacher: wmmse
  weighted_share: 0.25
structured:
  rounds: 1
  inverse_steps: 5
  train_steps: 1
  inference_steps: 1
  schedule: {epochs: 10, steps_per_epoch: 50, batch_size: 6, encoder_steps: 0}
wideband:
  # At 219 bits, a search that takes no longer than eType II's.
  search_widths: [32, 32, 32, 2, 16]
  training_width: 1
  fit_steps: 4000
  fit_batch: 30
  emphases: [0.25, 0.25, 0.5, 0.5, 0.7]
export:
  variants: [float16]
