version: 1
name: miso-spatial-division
extends: miso-single-cell
channel:
  layout: spatial-division
