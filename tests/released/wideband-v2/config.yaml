version: 2
name: tiny-wideband
architecture: structured
seed: 0
system:
  users: 3
  user_antennas: 2
  array:
    kind: panel
    antennas: 8
    rows: 2
    polarisations: 2
  beamforming: digital
  rf_chains: 3
  snr_db: 15.0
  estimation_error: 0.1
  band:
    samples: 6
    subbands: 3
channel:
  model: sparse
  layout: single-cell
  sector: null
  paths: 3
  path_angles: clustered
  departure_spread: 0.1
  arrival_spread: 0.1
  delay_spread: 2.0
  near_field:
    wavelength: 0.003
    subarrays: 2
    distance_mean: 3.0
    distance_std: 1.0
    distance_min: 0.5
    angle_error: 0.0
    distance_error: 0.0
  tr38901:
    scenario: uma
    release: 19
    carrier: 2000000000.0
    subcarrier_spacing: 15000.0
    subcarriers_per_sample: 12
    site_distance: 200.0
    indoor_share: 0.8
    downtilt: 0.20943951023931956
    elements_per_port: 4
    vertical_spacing: 0.8
    path_loss: false
    users: 8192
    seed: 38901
data:
  path: null
  key: null
  axes: null
  conjugate: false
  offset: null
  dataset: null
  dataset_dir: null
  held_out: 0.1
  noise_power: null
feedback:
  budgets:
  - 24
  default_budget: 24
  crc: false
  bit_error_rate: 0.0
  loss_rate: 0.0
training:
  loss: kd
  teacher: mmse
  teacher_steps: 3
  snr_range_db: null
  per_user_noise: false
  freeze_encoder: false
  weighted_share: 0.0
  weight_ratio: 100.0
paper:
  as_written: false
  encoder_units:
  - 32
  beamformer_units:
  - 32
  channel_units:
  - 32
  negative_slope: 0.2
  dropout: 0.2
  latent_size: 8
  latent_bits: 3
  separate_gain: true
  matched_start: false
  output_scale: 1.0
  feedback_error: 0.0
  pretrain_steps: 20
  pretrain_learning_rate: 0.003
  reconstruction_weight: 0.0
  ascent: line-search
  ascent_step: 0.001
  error_weight: 2.0
  train_steps: 1
  inference_steps: 2
  ascent_channel: 'true'
  schedule:
    epochs: 3
    channel_epochs: 2
    steps_per_epoch: 20
    batch_size: 16
    encoder_steps: 1
    decoder_steps: 1
    optimizer: adam
    encoder_learning_rate: 0.004
    decoder_learning_rate: 0.003
    channel_learning_rate: 0.01
    final_learning_share: 0.02
    clip_norm: 100.0
    xla: false
    kd_weight: 1000.0
    kd_ramp: 1.0
structured:
  codec:
    anchor_bits: 5
    stage_bits: 10
    late_stage_bits: 8
    min_level_bits: 2
    level_error_weight: 1.0
    layers: null
    search_width: 2
    taper: false
    training_width: 2
    fit_channels: 1000
  hidden: 8
  rounds: 1
  selection_rounds: 8
  inverse_steps: 8
  train_steps: 1
  inference_steps: 1
  schedule:
    epochs: 1
    channel_epochs: 1
    steps_per_epoch: 5
    batch_size: 8
    encoder_steps: 1
    decoder_steps: 1
    optimizer: adam
    encoder_learning_rate: 0.0005
    decoder_learning_rate: 0.01
    channel_learning_rate: 0.01
    final_learning_share: 0.02
    clip_norm: 100.0
    xla: false
    kd_weight: 30.0
    kd_ramp: 0.1
wideband:
  stage_bits: 13
  pass_stages:
  - 2
  - 6
  context_units: 4
  search_widths:
  - 2
  training_width: 1
  fit_steps: 20
  tuning_steps: 0
  fit_batch: 8
  fit_learning_rate: 0.007
  emphases:
  - 0.7
  sgcs_weight: 0.0
evaluation:
  drops: 8
  snrs_db:
  - 5.0
  - 15.0
  bit_error_rates:
  - 0.0001
  - 0.001
  - 0.003
  - 0.01
  - 0.1
  loss_rates:
  - 0.01
  - 0.03
  - 0.1
  - 0.3
  feedback_error: 0.0
  slots: 4
export:
  variants:
  - float32
  - float16
  - int8
