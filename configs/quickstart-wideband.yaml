version: 2
extends: uma-wideband
name: quickstart-wideband
channel:
  tr38901: {users: 1024}
feedback:
  budgets: [124]
  default_budget: 124
wideband:
  search_widths: [8]
  fit_steps: 600
  fit_learning_rate: 0.01
  emphases: [0.5]
structured:
  schedule: {epochs: 2, steps_per_epoch: 30, channel_epochs: 0}
evaluation:
  drops: 24
  snrs_db: [15]
  bit_error_rates: []
  loss_rates: []
  slots: 0
