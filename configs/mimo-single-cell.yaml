version: 1
name: mimo-single-cell
system:
  users: 4
  user_antennas: 4
feedback:
  budgets: [103, 192]
  default_budget: 103
training:
  snr_range_db: [5, 20]
  teacher: wmmse
paper:
  encoder_units: [512]
  channel_units: [512, 512]
  latent_size: 40
  latent_bits: 3
  schedule:
    epochs: 28
    channel_epochs: 24
    batch_size: 32
    encoder_learning_rate: 2.0e-3
    decoder_learning_rate: 2.0e-3
    channel_learning_rate: 4.0e-3
structured:
  codec: {late_stage_bits: 9}
  rounds: 2
  train_steps: 2
  schedule: {epochs: 6}
