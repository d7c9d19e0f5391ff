# `aodflow gnuradio install` writes this file, and replaces any changes to it.
id: aodflow_angle_estimator
label: Angle Estimator
category: '[aodflow]'
flags: [python]

parameters:
- id: codebook
  label: Codebook
  dtype: file_open
  default: ''
- id: input
  label: Input
  dtype: enum
  default: iq
  options: [iq, snapshots]
  option_labels: [IQ samples, Snapshots]
- id: waveform
  label: Waveform
  dtype: string
  default: narrow
  hide: ${ 'none' if input == 'iq' else 'all' }
- id: beams
  label: Beams
  dtype: int
  default: '8'
  hide: ${ 'all' if input == 'iq' else 'none' }
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: snapshots
  label: Window (snapshots)
  dtype: int
  default: '0'
  hide: ${ 'none' if snapshots else 'part' }
- id: estimator
  label: Estimator
  dtype: enum
  default: esprit-refined
  options: [esprit-refined, esprit, music, power, angle-delay]
- id: paths
  label: Paths
  dtype: int
  default: '0'
  hide: ${ 'none' if paths else 'part' }
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: further_options
  label: Further Options
  dtype: string
  default: ''
  hide: ${ 'none' if further_options else 'part' }

inputs:
- domain: stream
  dtype: complex
  vlen: ${ 1 if input == 'iq' else beams }

outputs:
- domain: message
  id: angles
  optional: true

asserts:
- ${ len(codebook) > 0 }
- ${ input != 'iq' or len(waveform) > 0 }
- ${ beams > 0 }
- ${ sample_rate >= 0 }
- ${ snapshots >= 0 }
- ${ paths >= 0 }

templates:
  imports: |-
    import sys
    sys.path.append(@FOLDER@)
    import aodflow_companion
  make: |-
    aodflow_companion.angle_estimator(
        codebook=${codebook},
    % if input == 'iq':
        waveform=${waveform},
    % else:
        waveform=None,
        beams=${beams},
    % endif
        sample_rate=${sample_rate},
        snapshots=${snapshots},
        estimator='${estimator}',
        paths=${paths},
        calibration=${calibration},
        options=${further_options})

documentation: |-
  Estimates angles of departure, and sends one dictionary for each window.

  aod_deg holds each path's angle and std_deg its error bar. Trust an angle only if its entry in path_status is ok. status is the verdict on the whole window. Warnings and errors appear in the console.

  Codebook: the file of the beams that are transmitted. The word example is 8 beams for paths near 20 and 70 degrees.
  Input: a radio's IQ samples, or snapshots, which are vectors with one complex value for each beam.
  Waveform: narrow (1.92 MS/s), fr2 (122.88 MS/s), nr-prs or a TOML file.
  Sample Rate: the input's items per second. 0 takes the radio's rx_rate tag, or else the waveform's rate.
  Window: the snapshots behind each result. 0 is one frame of IQ samples, or 50 snapshots.
  Paths: how many there are; 0 counts them.
  Calibration: a file from `aodflow calibrate`.
  Further Options: any others of `aodflow estimate`, such as --track --monitor :8050

file_format: 1
