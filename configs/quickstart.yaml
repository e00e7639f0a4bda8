version: 1
name: quickstart
extends: miso-single-cell
paper:
  schedule: {epochs: 12, channel_epochs: 12}
