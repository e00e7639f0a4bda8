version: 2
name: nr-32
system:
  users: 8
  user_antennas: 2
  array: {kind: panel, antennas: 32, rows: 2, polarisations: 2}
  band: {samples: 52, subband_size: 4}
channel:
  model: tr38901
feedback:
  budgets: [68, 98, 124, 219, 332, 553]
  default_budget: 219
training:
  carriers:
    - {band: {samples: 52, subband_size: 4}}
    - {band: {samples: 52, subband_size: 4}, tr38901: &outdoor {indoor_share: 0, users: 2048, seed: 38902}}
    - {band: {samples: 25, subband_size: 4}}
    - {band: {samples: 106, subband_size: 8, start: 5}}
    - {band: {samples: 70, subband_size: 4, start: 1}, tr38901: *outdoor}
    - band: {samples: 52, subband_size: 4}
      tr38901: &umi {scenario: umi, carrier: 3.5e+9, subcarrier_spacing: 30.0e+3, downtilt: 0.10472, users: 4096, seed: 38904}
    - {band: {samples: 38, subband_size: 8, start: 2}, tr38901: *umi}
    - {band: {samples: 273, subband_size: 16}, tr38901: {carrier: 3.5e+9, subcarrier_spacing: 30.0e+3, users: 4096, seed: 38903}}
  snr_range_db: [-10, 42]
  calibration_margin_db: 12
  snr_spread_db: 18
  aged_share: 0.3
  teacher: wmmse
  weighted_share: 0.4
  weight_ratio: 30
structured:
  nr: {fit_users: 32000, fit_steps: 4500, fit_learning_rate: 0.0016}
  hidden: 24
  rounds: 3
  inverse_steps: 11
  train_steps: 3
  inference_steps: 3
  schedule:
    epochs: 24
    channel_epochs: 40
    steps_per_epoch: 100
    batch_size: 6
    encoder_learning_rate: 1.0e-4
    decoder_learning_rate: 0.004
    channel_learning_rate: 0.005
    kd_ramp: 0.02
export:
  variants: [float16]
