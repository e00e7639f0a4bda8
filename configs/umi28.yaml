version: 2
name: umi28
channel:
  model: file
feedback:
  budgets: [24, 46, 66, 118]
  default_budget: 66
training:
  snr_range_db: [5, 20]
structured:
  codec: {search_width: 64}
  rounds: 2
  train_steps: 2
  schedule: {epochs: 24, encoder_learning_rate: 0.001}
