version: 2
extends: nr-32
name: nr-64
system:
  users: 4
  user_antennas: 4
  array: {antennas: 64, rows: 4}
channel:
  tr38901: {elements_per_port: 2}
feedback:
  budgets: [219, 332, 553]
  default_budget: 332
training:
  carriers:
    - {band: {samples: 52, subband_size: 4}, tr38901: &uma {elements_per_port: 2}}
    - {band: {samples: 106, subband_size: 8, start: 5}, tr38901: *uma}
    - {band: {samples: 25, subband_size: 4}, tr38901: &outdoor {elements_per_port: 2, indoor_share: 0, users: 2048, seed: 38902}}
    - {band: {samples: 100, subband_size: 8}, tr38901: *outdoor}
    - band: {samples: 51, subband_size: 4}
      tr38901: {elements_per_port: 2, scenario: umi, carrier: 3.5e+9, subcarrier_spacing: 30.0e+3, downtilt: 0.10472, users: 4096, seed: 38904}
    - band: {samples: 273, subband_size: 16}
      tr38901: {elements_per_port: 2, carrier: 3.5e+9, subcarrier_spacing: 30.0e+3, users: 4096, seed: 38903}
structured:
  nr: {search_width: 16, fit_users: 16000, fit_steps: 3600, fit_batch: 24, fit_learning_rate: 0.002}
  shortlist: 12
  schedule: {epochs: 14, channel_epochs: 30, batch_size: 4}
