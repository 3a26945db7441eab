"""Where triggers, waveforms and station metadata come from."""
