version: 2
name: miso-spatial-division
extends: miso-single-cell
channel:
  layout: spatial-division
structured:
  codec: {search_width: 32, taper: false}
  rounds: 2
  inverse_steps: 8
  train_steps: 2
  inference_steps: 3
  schedule: {epochs: 8}
