version: 1
name: far-hybrid-spatial-division
extends: far-hybrid-single-cell
channel:
  layout: spatial-division
