"""The models: arrays in, arrays out, with numpy and scipy alone."""
