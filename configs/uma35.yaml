version: 1
name: uma35
system:
  users: 4
  user_antennas: 2
  array: {kind: panel, antennas: 32, rows: 2, polarisations: 2}
channel:
  model: file
feedback:
  budgets: [64, 113]
  default_budget: 113
training:
  teacher: wmmse
