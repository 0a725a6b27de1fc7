"""The benchmark and the demo. README.md in this folder describes the method."""
