"""The layer's compiled kernel for the CPU: its C++ sources, and the calls into it."""
