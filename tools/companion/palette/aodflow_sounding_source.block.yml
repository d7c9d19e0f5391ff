# `aodflow gnuradio install` writes this file, and replaces any changes to it.
id: aodflow_sounding_source
label: Sounding Source
category: '[aodflow]'
flags: [python]

parameters:
- id: codebook
  label: Codebook
  dtype: file_open
  default: ''
- id: waveform
  label: Waveform
  dtype: string
  default: narrow
- id: output
  label: Output
  dtype: enum
  default: transmitted
  options: [transmitted, simulated]
  option_labels: [For a transmitter, Over simulated paths]
- id: aod_deg
  label: Angles (deg)
  dtype: real_vector
  default: '[20, 70]'
  hide: ${ 'none' if output == 'simulated' else 'all' }
- id: gain_db
  label: Gains (dB)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'part' if output == 'simulated' else 'all' }
- id: delay_ns
  label: Delays (ns)
  dtype: real_vector
  default: '[]'
  hide: ${ 'part' if output == 'simulated' else 'all' }
- id: amplitude
  label: Amplitude
  dtype: real
  default: '0.2'
- id: frames
  label: Frames
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ len(codebook) > 0 }
- ${ len(waveform) > 0 }
- ${ amplitude > 0 }
- ${ frames >= 0 }

templates:
  imports: |-
    import sys
    sys.path.append(@FOLDER@)
    import aodflow_companion
  make: |-
    aodflow_companion.sounding_source(
        codebook=${codebook},
        waveform=${waveform},
    % if output == 'simulated':
        aod_deg=${aod_deg},
        gain_db=${gain_db},
        delay_ns=${delay_ns},
    % endif
        amplitude=${amplitude},
        frames=${frames})

documentation: |-
  Sounding frames, which sweep a codebook's beams, at the waveform's own sample rate.

  Codebook: a file from `aodflow design`. The word example is 8 beams for paths near 20 and 70 degrees.
  Waveform: narrow (1.92 MS/s), fr2 (122.88 MS/s), nr-prs or a TOML file.
  Output: the samples for a transmitter, with a `beam` tag wherever the beamformer must switch; or what one antenna would receive over simulated paths, with no noise.
  Angles: each path's angle of departure from broadside.
  Gains, Delays: one for each path, or one for all. With no delays, the paths are five samples apart.
  Amplitude: scales the samples; 0.2 keeps a transmitter's peaks within full scale.
  Frames: end after this many; 0 never ends.

file_format: 1
