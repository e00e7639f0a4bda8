version: 2
name: far-hybrid-single-cell
system:
  beamforming: far-hybrid
  rf_chains: 16
feedback:
  budgets: [35, 63]
  default_budget: 63
paper:
  encoder_units: [128, 128]
  latent_size: 24
  latent_bits: 5
structured:
  codec:
    anchor_bits: 4
    late_stage_bits: 9
    min_level_bits: 4
    level_error_weight: 0.4
    search_width: 64
    training_width: 24
    fit_channels: 48000
  rounds: 5
  inverse_steps: 9
  train_steps: 2
  inference_steps: 8
  schedule: {epochs: 14}
