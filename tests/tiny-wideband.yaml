# The tiny system with a band, a panel and two antennas for each user.
version: 2
extends: tiny.yaml
name: tiny-wideband
system:
  user_antennas: 2
  array: {kind: panel, antennas: 8, rows: 2, polarisations: 2}
  band: {samples: 6, subbands: 3}
wideband:
  context_units: 4
  search_widths: [2]
  training_width: 1
  fit_steps: 20
  tuning_steps: 0
  fit_batch: 8
  emphases: [0.7]
