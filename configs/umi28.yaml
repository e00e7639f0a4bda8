version: 2
name: umi28
channel:
  model: tr38901
  tr38901: {scenario: umi, carrier: 28.0e+9, downtilt: 0.10472, elements_per_port: 1}
feedback:
  budgets: [24, 46, 66, 118]
  default_budget: 66
training:
  snr_range_db: [5, 20]
structured:  # sized for latency
  codec: {search_width: 24, taper: true}
  rounds: 1
  inverse_steps: 5
  train_steps: 0
  inference_steps: 0
  schedule: {epochs: 24, encoder_learning_rate: 0.001}
