"""The blocks from which models are made, one in each file. `block.py` has their contract."""
