version: 1
name: far-hybrid-single-cell
system:
  beamforming: far-hybrid
  rf_chains: 16
feedback:
  budgets: [35, 63]
  default_budget: 63
