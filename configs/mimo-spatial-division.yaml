version: 2
name: mimo-spatial-division
extends: mimo-single-cell
channel:
  layout: spatial-division
