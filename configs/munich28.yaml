version: 2
name: munich28
channel:
  model: file
feedback:
  budgets: [24, 46, 66, 118]
  default_budget: 66
structured:  # few paths, and gains that differ by tens of dB
  codec: {stage_bits: 12, late_stage_bits: 11, min_level_bits: 4}
  inverse_steps: 10
  train_steps: 2
  inference_steps: 4
