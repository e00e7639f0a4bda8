version: 2
name: paper-long-single-cell
extends: miso-single-cell
architecture: paper
paper:  # a latent as wide as the channel does best without hidden layers
  encoder_units: []
  channel_units: []
  latent_size: 128
  latent_bits: 5
  pretrain_learning_rate: 0.005
