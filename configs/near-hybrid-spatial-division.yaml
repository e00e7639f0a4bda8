version: 2
name: near-hybrid-spatial-division
extends: near-hybrid-single-cell
channel:
  layout: spatial-division
