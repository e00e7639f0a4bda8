version: 2
name: far-hybrid-spatial-division
extends: far-hybrid-single-cell
channel:
  layout: spatial-division
structured:  # the chains' beams are unevenly spaced, so a stage needs more atoms
  codec: {stage_bits: 13, late_stage_bits: 12, training_width: 12, fit_channels: 64000}
  rounds: 6
  inference_steps: 16
  # MMSE is a poor teacher behind these chains, so it gets little weight.
  schedule: {epochs: 8, batch_size: 32, decoder_learning_rate: 0.005, kd_weight: 0.3}
