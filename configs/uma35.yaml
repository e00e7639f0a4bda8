version: 2
name: uma35
system:
  users: 4
  user_antennas: 2
  array: {kind: panel, antennas: 32, rows: 2, polarisations: 2}
channel:
  model: file
feedback:
  budgets: [64, 113]
  default_budget: 113
training:
  snr_range_db: [5, 20]
  teacher: wmmse
structured:
  codec: {anchor_bits: 7, search_width: 64, fit_channels: 32000}
  train_steps: 2
  inference_steps: 4
  schedule: {epochs: 20, batch_size: 32, encoder_learning_rate: 0.001}
