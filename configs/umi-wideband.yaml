version: 2
extends: uma-wideband
name: umi-wideband
channel:
  tr38901: {scenario: umi, carrier: 3.5e+9, subcarrier_spacing: 30.0e+3, downtilt: 0.10472}
