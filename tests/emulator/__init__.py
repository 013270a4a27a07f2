"""A GPU in software, for testing the cuda back end where there is none. It shows correctness only.

``machine`` runs CUDA source on the host; ``cupy`` stands in for that package on top of it.
"""
