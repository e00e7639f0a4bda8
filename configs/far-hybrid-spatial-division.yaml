version: 1
name: far-hybrid-spatial-division
extends: far-hybrid-single-cell
channel:
  layout: spatial-division
paper:
  ascent_step: 8.0e-4
structured:
  schedule: {epochs: 8}
