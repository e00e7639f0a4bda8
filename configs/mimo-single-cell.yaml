version: 1
name: mimo-single-cell
system:
  users: 4
  user_antennas: 4
feedback:
  budgets: [103, 192]
  default_budget: 103
training:
  teacher: wmmse
