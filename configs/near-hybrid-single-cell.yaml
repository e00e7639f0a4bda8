version: 2
name: near-hybrid-single-cell
system:
  beamforming: near-hybrid
  rf_chains: 16
channel:
  model: near-field
feedback:
  budgets: [35, 63]
  default_budget: 63
paper:
  encoder_units: []
  channel_units: [128]
  latent_size: 32
  latent_bits: 4
  pretrain_learning_rate: 0.01
structured:  # the analog matrix tells the direction, so the gain gets more bits
  codec: {anchor_bits: 4, min_level_bits: 6, level_error_weight: 0.3, search_width: 16}
  rounds: 4
  inverse_steps: 8
  train_steps: 2
  inference_steps: 6
  schedule: {epochs: 3, decoder_learning_rate: 0.003}
