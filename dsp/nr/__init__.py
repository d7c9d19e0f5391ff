"""5G NR reference signals as a sounding waveform: PRS and SS/PBCH blocks, after 3GPP TS 38.211."""
