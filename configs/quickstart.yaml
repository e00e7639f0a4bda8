version: 2
name: quickstart
extends: miso-single-cell
paper:
  schedule: {epochs: 12, channel_epochs: 12}
structured:
  schedule: {epochs: 4}
