version: 2
name: uma35
system:
  users: 4
  user_antennas: 2
  array: {kind: panel, antennas: 32, rows: 2, polarisations: 2}
channel:
  model: tr38901
  tr38901: {scenario: uma, carrier: 3.5e+9, site_distance: 500, elements_per_port: 1, vertical_spacing: 0.5}
feedback:
  budgets: [64, 113]
  default_budget: 113
training:
  snr_range_db: [5, 20]
  teacher: wmmse
structured:  # sized for latency
  codec: {anchor_bits: 7, search_width: 28, taper: true, fit_channels: 32000}
  rounds: 2
  inverse_steps: 5
  train_steps: 0
  inference_steps: 0
  schedule: {epochs: 20, batch_size: 32, encoder_learning_rate: 0.001}
