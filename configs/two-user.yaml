version: 2
name: two-user
system:
  users: 2
  snr_db: 10
  estimation_error: 1.0
channel:
  paths: 2
  path_angles: uniform
  sector: 1.0471975511965976  # 60 degrees
feedback:
  budgets: [20, 30, 60]
  default_budget: 30
structured:
  codec: {anchor_bits: 7, stage_bits: 11, late_stage_bits: 10}
  rounds: 1
  train_steps: 2
  schedule: {epochs: 10, batch_size: 64}
