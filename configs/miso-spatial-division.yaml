version: 1
name: miso-spatial-division
extends: miso-single-cell
channel:
  layout: spatial-division
paper:
  ascent_step: 4.0e-4
