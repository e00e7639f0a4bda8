version: 2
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
paper:  # on 512 inputs, hidden layers learn too slowly to pay
  encoder_units: []
  channel_units: []
  latent_size: 42
structured:
  codec: {late_stage_bits: 9}
  rounds: 2
  train_steps: 2
  schedule: {epochs: 6}
