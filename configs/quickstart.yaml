version: 2
name: quickstart
extends: miso-single-cell
paper:
  schedule: {epochs: 12, channel_epochs: 12}
structured:
  codec: {search_width: 12, taper: false}
  inverse_steps: 6
  train_steps: 1
  inference_steps: 1
  schedule: {epochs: 4}
