version: 1
name: umi28
channel:
  model: file
feedback:
  budgets: [24, 46, 66, 118]
  default_budget: 66
