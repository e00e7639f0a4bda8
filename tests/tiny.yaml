# A system and a schedule small enough to train in seconds.
version: 2
name: tiny
system:
  users: 3
  array: {antennas: 8}
  rf_chains: 3
channel:
  paths: 3
  near_field: {subarrays: 2}
feedback:
  budgets: [16, 24]
  default_budget: 24
paper:
  encoder_units: [32]
  beamformer_units: [32]
  channel_units: [32]
  latent_size: 8
  pretrain_steps: 20
  ascent_channel: "true"
  train_steps: 1
  inference_steps: 2
  schedule:
    epochs: 3
    channel_epochs: 2
    steps_per_epoch: 20
    batch_size: 16
    encoder_learning_rate: 0.004
    decoder_learning_rate: 0.003
    channel_learning_rate: 0.01
structured:
  codec: {anchor_bits: 5, search_width: 2, training_width: 2, fit_channels: 1000}
  hidden: 8
  rounds: 1
  train_steps: 1
  inference_steps: 1
  schedule: {epochs: 2, channel_epochs: 1, steps_per_epoch: 5, batch_size: 8}
evaluation:
  drops: 8
  slots: 4
  snrs_db: [5, 15]
