version: 2
name: paper-long-spatial-division
extends: paper-long-single-cell
channel:
  layout: spatial-division
