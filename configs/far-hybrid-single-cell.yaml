version: 1
name: far-hybrid-single-cell
system:
  beamforming: far-hybrid
  rf_chains: 16
feedback:
  budgets: [35, 63]
  default_budget: 63
paper:
  encoder_units: [128]
  channel_units: [128, 128]
  latent_size: 30
  latent_bits: 4
  ascent_step: 2.0e-3
  schedule: {epochs: 32, channel_epochs: 60, batch_size: 32}
