version: 1
name: munich28
channel:
  model: file
feedback:
  budgets: [24, 46, 66, 118]
  default_budget: 66
