version: 1
name: near-hybrid-single-cell
system:
  beamforming: near-hybrid
  rf_chains: 16
channel:
  model: near-field
feedback:
  budgets: [35, 63]
  default_budget: 63
