"""The path of each channel's samples, which sound cards, pipes and SDRs share."""
